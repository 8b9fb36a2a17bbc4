package amqp10

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func Test10ConformanceTableNamesRealTests(t *testing.T) {
	t.Parallel()
	root, declared := os.DirFS("../.."), map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	for _, dir := range []string{"protocol", "test"} {
		harness.Check(t, fs.WalkDir(root, dir, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, "_test.go") {
				return err
			}
			source, err := fs.ReadFile(root, path)
			for _, match := range declaration.FindAllSubmatch(source, -1) {
				declared[string(match[1])] = true
			}
			return err
		}))
	}
	page, err := fs.ReadFile(root, "docs/conformance.md")
	harness.Check(t, err)
	named := regexp.MustCompile("`(Test\\w+)`").FindAllSubmatch(page, -1)
	if len(named) == 0 {
		t.Fatal("docs/conformance.md names no test")
	}
	for _, match := range named {
		if !declared[string(match[1])] {
			t.Errorf("docs/conformance.md names %s, which does not exist", match[1])
		}
	}
}
