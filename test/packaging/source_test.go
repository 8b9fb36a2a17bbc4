//go:build packaging

package packaging

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const (
	release    = "1.2.3-rc.1"
	releasedAt = "2026-03-04T05:06:07Z"
)

// cloneRelease commits and tags the checkout's files in a new repository, and clones that by its URL.
func cloneRelease(t *testing.T) (clone shell, commit string) {
	origin := t.TempDir()
	git := shell{t, absolute(t, checkout), []string{
		"GIT_DIR=" + origin, "GIT_INDEX_FILE=" + filepath.Join(origin, "index"), "GIT_WORK_TREE=.", "GIT_CONFIG_GLOBAL=/dev/null",
		"GIT_COMMITTER_DATE=" + releasedAt,
	}}
	git.run("git", "init", "--quiet")
	git.run("git", "add", ".")
	git.run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--quiet", "--message", "Release")
	git.run("git", "tag", "v"+release)

	// The machine's own flags may keep the commit out of a build.
	clone = shell{t, t.TempDir(), []string{"GOFLAGS=-buildvcs=auto", "CGO_ENABLED=0"}}
	clone.run("git", "clone", "--quiet", "file://"+origin, ".")
	return clone, clone.run("git", "rev-parse", "HEAD")[:12]
}

// The parts share one clone, and so compile it once.
func TestInstallingFromAClone(t *testing.T) {
	t.Parallel()
	clone, commit := cloneRelease(t)
	works := func(t *testing.T, binary string) {
		t.Helper()
		contains(t, shell{t: t, dir: t.TempDir()}.run(binary, "version"), "tandemq v"+release+" (commit "+commit+", "+releasedAt+", go1.")
		bridge(t, binary)
	}
	for _, part := range []struct {
		name string
		test func(*testing.T, shell)
	}{
		{"go install", func(t *testing.T, clone shell) {
			bin := t.TempDir()
			clone.run("env", "GOBIN="+bin, "go", "install", "./cmd/tandemq")
			works(t, filepath.Join(bin, "tandemq"))
		}},
		{"embedded", testEmbedding},
		{"Dockerfile", func(t *testing.T, clone shell) { works(t, buildImage(t, clone)) }},
		{"make dist", func(t *testing.T, clone shell) {
			platform := strings.Fields(clone.run("go", "env", "GOOS", "GOARCH"))
			clone.run("make", "dist", "PLATFORMS="+strings.Join(platform, "/"), "DIST_FLAGS=")
			dist, name := shell{t: t, dir: filepath.Join(clone.dir, "dist")}, "tandemq_"+release+"_"+strings.Join(platform, "_")
			deb := "tandemq_" + release + "_" + platform[1] + ".deb"
			contains(t, dist.run("sha256sum", "--check", "SHA256SUMS"), name+".tar.gz: OK", deb+": OK")

			unpacked := t.TempDir()
			dist.run("tar", "-xzf", name+".tar.gz", "-C", unpacked)
			contains(t, read(t, unpacked, name, "NOTICES"), "github.com/hashicorp/raft: LICENSE")
			checkStatic(t, filepath.Join(unpacked, name, "tandemq"))
			works(t, filepath.Join(unpacked, name, "tandemq"))
			testDebianPackage(t, filepath.Join(dist.dir, deb))
		}},
	} {
		t.Run(part.name, func(t *testing.T) { part.test(t, shell{t, clone.dir, clone.env}) })
	}
}

// testEmbedding runs package server's example as a program of another module.
func testEmbedding(t *testing.T, clone shell) {
	const module = "github.com/tandemq/tandemq"
	outside := shell{t, t.TempDir(), clone.env}
	program := strings.NewReplacer("package server_test", "package main", "func Example()", "func main()")
	write(t, filepath.Join(outside.dir, "main.go"), program.Replace(read(t, clone.dir, "server", "example_test.go")))
	write(t, filepath.Join(outside.dir, "go.sum"), read(t, clone.dir, "go.sum"))
	outside.run("go", "mod", "init", "example.com/embedder")
	outside.run("go", "mod", "edit", "-require", module+"@v"+release, "-replace", module+"="+clone.dir)
	outside.run("go", "build", "-mod=mod", "-o", "embedder", ".")
	if got := outside.run("timeout", harness.Timeout.String(), "./embedder"); got != "hello\n" {
		t.Errorf("the program printed %q", got)
	}
}
