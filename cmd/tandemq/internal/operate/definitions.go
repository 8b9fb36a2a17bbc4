package operate

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/management/api"
)

const definitionsPaths = "definitions definitions/{vhost}"

func definitionsVerbs() []verb {
	return []verb{{
		use: "export [FILE]", usage: "Write the definitions to a file, or to standard output", about: "They hold password hashes.",
		examples: "definitions.json\n--vhost shop > shop.json", flags: anyVHost(yesFlag()),
		run: func(c *call) error {
			return c.download("GET "+definitionsPaths, cmp.Or(c.value("FILE"), "-"), copyJSON)
		},
	}, {
		use: "import FILE", usage: "Load definitions from TandemQ or RabbitMQ, all or nothing",
		about:    "It adds and replaces, and deletes nothing. FILE may be - for standard input.",
		examples: "definitions.json --dry-run\n--url http://alice@mq1:15672 definitions.json",
		flags:    anyVHost(cmdline.Switch("dry-run", "check the file, and change nothing")),
		run:      importDefinitions,
	}}
}

func copyJSON(to io.Writer, from io.Reader) error {
	text, err := readAll(from, "the export")
	if err != nil || !json.Valid(text) {
		return cmp.Or(err, errors.New("the broker's answer is not JSON"))
	}
	_, err = to.Write(terminal.EscapeJSON(text))
	return err
}

func importDefinitions(c *call) error {
	file, err := c.readFile(c.value("FILE"))
	if err != nil {
		return err
	}
	c.query.Set("report", "true")
	c.query.Set("dry-run", fmt.Sprint(c.Bool("dry-run")))
	c.progress.Show("sending %s of definitions", terminal.Size(int64(len(file))))
	var report api.ImportReport
	if err := c.do("POST "+definitionsPaths, file, &report); err != nil {
		return err
	}
	var counts []string
	for _, section := range slices.Sorted(maps.Keys(report.Counts)) {
		if n := report.Counts[section]; n > 0 {
			counts = append(counts, fmt.Sprintf("%s: %d", strings.ReplaceAll(section, "_", " "), n))
		}
	}
	outcome := "imported "
	if report.DryRun {
		outcome = "nothing was changed; an import would load "
	}
	rows := [][]string{{outcome + cmp.Or(strings.Join(counts, ", "), "nothing")}}
	for _, p := range report.Skipped {
		rows = append(rows, []string{fmt.Sprintf("line %d: skipped %s: %s", p.Line, p.Object, p.Reason)})
	}
	return c.print(report, rows)
}
