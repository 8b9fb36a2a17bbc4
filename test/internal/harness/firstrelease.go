package harness

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// FirstRelease returns the path of the first release's binary, for Node.Program.
// It is built from git history on first use, like Binary with the tag that lets
// a test stall its disk, and is kept under bin/.
func FirstRelease(t testing.TB) string {
	t.Helper()
	path, err := buildFirstRelease()
	Check(t, err)
	return path
}

var buildFirstRelease = sync.OnceValues(func() (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	var problems strings.Builder
	command := exec.Command(filepath.Join(root, "mk", "first-release.sh"))
	command.Stderr = &problems
	folder, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("building the first release: %w\n%s", err, &problems)
	}
	return filepath.Join(strings.TrimSpace(string(folder)), "tandemq"), nil
})
