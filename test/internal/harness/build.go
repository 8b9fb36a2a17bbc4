package harness

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// Binary returns the path of the tandemq binary, which is built on first use,
// with the tag that lets a test stall its disk.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := run.binary()
	Check(t, err)
	return path
}

func build(dir string) (string, error) {
	if path := os.Getenv("TANDEMQ_TEST_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	dependOn(root)

	path := filepath.Join(dir, "tandemq")
	args := []string{"build", "-buildvcs=false", "-tags", "faults", "-o", path}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	command := exec.Command("go", append(args, "./cmd/tandemq")...)
	command.Dir = root
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building tandemq: %w\n%s", err, output)
	}
	return path, nil
}

func moduleRoot() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(goMod))), nil
}

// dependOn lists the source directories. The go command sees that, and so does
// not reuse a cached test result after the broker has changed.
func dependOn(root string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && (entry.Name()[0] == '.' || entry.Name() == "node_modules" || entry.Name() == "bin") {
			return filepath.SkipDir
		}
		return nil
	})
}
