//go:build packaging

package packaging

import (
	"debug/elf"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func checkStatic(t *testing.T, binary string) {
	file, err := elf.Open(binary)
	harness.Check(t, err)
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("%s is not static", binary)
	}
}

// newRoot returns a system with no more than dpkg and useradd need. Other users may enter it.
func newRoot(t *testing.T) string {
	root, err := os.MkdirTemp("", "tandemq-root-")
	harness.Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(root) })
	harness.Check(t, os.Chmod(root, 0o755))
	for path, text := range map[string]string{
		"etc/passwd": "root:x:0:0::/root:/bin/sh\n", "etc/group": "root:x:0:\n", "etc/shadow": "", "etc/gshadow": "", "etc/login.defs": "",
		"var/lib/dpkg/status":           "Package: passwd\nStatus: install ok installed\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n",
		"var/lib/dpkg/info/passwd.list": "",
	} {
		write(t, filepath.Join(root, path), text)
	}
	harness.Check(t, os.Mkdir(filepath.Join(root, "var/lib/dpkg/updates"), 0o755))
	return root
}

// startService does what systemd would with the unit's command and user, but for its sandbox.
func startService(t *testing.T, root string) *harness.Node {
	unit := read(t, root, "lib/systemd/system/tandemq.service")
	value := func(text, key string) string {
		found := regexp.MustCompile(`(?m)^` + key + ` ?= ?"?([^"\n]*)`).FindStringSubmatch(text)
		if found == nil {
			t.Fatalf("%s is not set in:\n%s", key, text)
		}
		return found[1]
	}
	dataDir := value(read(t, root, "etc/tandemq/tandemq.toml"), "data-dir")
	if writable := "/var/lib/" + value(unit, "StateDirectory"); dataDir != writable {
		t.Fatalf("data-dir is %s, and the service may write only to %s", dataDir, writable)
	}
	command := strings.Fields(strings.ReplaceAll(" "+value(unit, "ExecStart"), " /", " "+root+"/"))
	account := regexp.MustCompile(`(?m)^` + value(unit, "User") + `:x:(\d{3}):(\d{3}):.*nologin$`).FindStringSubmatch(read(t, root, "etc/passwd"))
	if account == nil {
		t.Fatalf("the service has no system user in:\n%s", read(t, root, "etc/passwd"))
	}
	if os.Geteuid() == 0 { // under fakeroot, the files are still the test's own
		command = append([]string{"setpriv", "--reuid", account[1], "--regid", account[2], "--clear-groups", "--no-new-privs", "--pdeathsig", "keep"}, command...)
	}
	n := harness.NewNode(t)
	n.Program, n.Args = command[0], command[1:]
	n.Env = []string{"TANDEMQ_DATA_DIR=" + root + dataDir, "TANDEMQ_LISTEN=127.0.0.1:0", "TANDEMQ_HTTP_LISTEN=127.0.0.1:0"}
	n.Start(t)
	return n
}

func testDebianPackage(t *testing.T, deb string) {
	root := newRoot(t)
	sh := shell{t, root, []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin"}}
	dpkg := func(words ...string) string {
		t.Helper()
		words = append([]string{"dpkg", "--root", root, "--log", root + "/dpkg.log", "--force-script-chrootless"}, words...)
		if os.Geteuid() != 0 {
			words = append([]string{"fakeroot"}, words...)
		}
		return sh.run(words...)
	}
	exists := func(path string, want bool) {
		t.Helper()
		if _, err := os.Lstat(root + path); (err == nil) != want {
			t.Fatalf("%s: %v, and should exist: %v", path, err, want)
		}
	}
	const settings, enabled = "/etc/tandemq/tandemq.toml", "/etc/systemd/system/multi-user.target.wants/tandemq.service"
	binary := root + "/usr/bin/tandemq"

	dpkg("--install", deb)
	contains(t, dpkg("--status", "tandemq"), "Status: install ok installed", "Version: 1.2.3~rc.1\n")
	exists(enabled, true)
	exists("/usr/share/doc/tandemq/docs/install.md", true)
	contains(t, sh.run("stat", "--format", "%a %n", "etc/tandemq", "var/lib/tandemq"), "750 etc", "700 var")
	checkUnit(t, root)
	n := startService(t, root)
	for _, body := range []string{"at once", "after the purge"} {
		publish(t, binary, n.URL(), body)
	}
	consume(t, binary, n.URL(), "at once")
	n.Stop(t)

	// An upgrade keeps the operator's settings, and so does a removal.
	write(t, root+settings, read(t, root, settings)+"log-level = \"debug\"\n")
	dpkg("--install", deb)
	dpkg("--remove", "tandemq")
	exists("/usr/bin/tandemq", false)
	contains(t, read(t, root, settings), "\nlog-level = \"debug\"")

	contains(t, dpkg("--purge", "tandemq"), "kept /var/lib/tandemq")
	exists(settings, false)
	exists(enabled, false)
	dpkg("--install", deb)
	n = startService(t, root)
	consume(t, binary, n.URL(), "after the purge")
	n.Stop(t)
}

func checkUnit(t *testing.T, root string) {
	// The unit is checked among this machine's targets, so its command must be found here.
	sh := shell{t: t, dir: t.TempDir()}
	unit := strings.Replace(read(t, root, "lib/systemd/system/tandemq.service"), "ExecStart=", "ExecStart="+root, 1)
	write(t, filepath.Join(sh.dir, "tandemq.service"), unit)
	if output := sh.run("systemd-analyze", "verify", "./tandemq.service"); strings.Contains(output, "tandemq.service") {
		t.Errorf("systemd-analyze verify: %s", output)
	}
	// It fails above an exposure of 2.0, out of 10.
	sh.run("systemd-analyze", "security", "--offline=true", "--threshold=20", "./tandemq.service")
}
