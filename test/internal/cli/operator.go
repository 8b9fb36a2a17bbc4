package cli

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// An Operator types command lines. In them, and in what they are to print, $V is
// a virtual host of the test's own, which is also its name for a user.
type Operator struct {
	T     *testing.T
	At    *harness.Endpoint
	VHost string
}

// NewOperator makes the test parallel, and declares a virtual host on the shared broker.
func NewOperator(t *testing.T) Operator {
	t.Parallel()
	o := Operator{t, harness.Shared(t).Publisher, harness.Name(t)}
	o.Script("vhost declare $V")
	return o
}

// words splits a line at spaces outside single quotes. A last word @ picks the test's virtual host.
func (o Operator) words(line string) (words []string) {
	if rest, found := strings.CutSuffix(line, " @"); found {
		line = rest + " --vhost $V"
	}
	for _, word := range regexp.MustCompile(`'[^']*'|\S+`).FindAllString(strings.ReplaceAll(line, "$V", o.VHost), -1) {
		words = append(words, strings.Trim(word, "'"))
	}
	return words
}

// Script runs lines. One may end with "=> TEXT" that it prints, whatever the spacing,
// "=/> TEXT" that it does not, or "=! TEXT" with which it fails. Standard input is a password.
func (o Operator) Script(lines string) {
	o.T.Helper()
	form := regexp.MustCompile(`^(.*?)(?: +(=>|=/>|=!) (.*))?$`)
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		parts := form.FindStringSubmatch(strings.TrimSpace(line))
		output, err := Run(o.T, o.At, "s3cret\r\n", o.words(parts[1])...)
		want := strings.ReplaceAll(parts[3], "$V", o.VHost)
		if parts[2] == "=!" {
			WantError(o.T, err, want)
		} else if err != nil || strings.Contains(strings.Join(strings.Fields(output), " "), want) == (parts[2] == "=/>") {
			o.T.Fatalf("%s: printed (%v):\n%s", parts[0], err, output)
		}
	}
}

// JSON runs a line with --json, and decodes what it prints.
func (o Operator) JSON(line string, into any) {
	o.T.Helper()
	harness.Check(o.T, json.Unmarshal([]byte(MustRun(o.T, o.At, "", append(o.words(line), "--json")...)), into))
}
