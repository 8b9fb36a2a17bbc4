package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A file is either read or refused by its name.
func FuzzFile(f *testing.F) {
	f.Add([]byte("max-size = \"16MiB\"\r\n[tls]\npeers = [\"a\", \"b\"]\n"))
	f.Add([]byte("\xef\xbb\xbftls.peer = 1"))
	path := filepath.Join(f.TempDir(), "fuzzed.toml")
	table := Table{{Settings: []Setting{{Name: "max-size", Value: Size(new(int))}, {Name: "tls-peers", Value: List(new([]string))}}}}
	f.Fuzz(func(t *testing.T, content []byte) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := table.readFile(path); err != nil && !strings.Contains(err.Error(), path) {
			t.Fatalf("the error does not name the file: %v", err)
		}
	})
}
