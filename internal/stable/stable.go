// Package stable holds tests to the lists of what docs/compatibility.md promises.
//
// Only tests use it. This package is not an API.
package stable

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// Check fails the test unless the file lists exactly the names, one a line. With update
// it adds those that are new. It never removes one, since that breaks a promise.
func Check(t *testing.T, path string, names []string, update bool) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	for _, name := range promised {
		if !slices.Contains(names, name) {
			t.Errorf("%s is gone or has changed, and %s promises it", name, path)
		}
	}
	for _, name := range names {
		if slices.Contains(promised, name) {
			continue
		}
		promised = append(promised, name)
		if !update {
			t.Errorf("%s is not in %s: run make promises", name, path)
		}
	}
	if update {
		slices.Sort(promised)
		if err := os.WriteFile(path, []byte(strings.Join(promised, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
