package stored

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/traffic"
)

func TestBackupUnderLoadRestores(t *testing.T) {
	t.Parallel()
	topologies := map[string]func(*testing.T) *harness.Broker{
		"node": func(t *testing.T) *harness.Broker {
			n := harness.NewNode(t)
			return harness.BrokerOf(n)
		},
		"cluster": func(t *testing.T) *harness.Broker { return &harness.NewCluster(t, 3).Broker },
	}
	for from, source := range topologies {
		for to, target := range topologies {
			t.Run(from+" to "+to, func(t *testing.T) {
				t.Parallel()
				testBackup(t, source(t), target(t))
			})
		}
	}
}

func testBackup(t *testing.T, source, target *harness.Broker) {
	source.Start(t)
	cli.Operator{T: t, At: source.Publisher, VHost: "shop"}.Script(`
		vhost declare $V
		user add alice --tags policymaker
		permission set alice .* .* .* @
		policy set cap ^q max-length=5 @
		queue declare q @
		exchange declare later --type x-delayed-message --arg x-delayed-type=fanout @
		binding declare later q @
		exchange publish later tomorrow -H x-delay=86400000 @
		exchange publish amq.default kept --key q @
		exchange publish amq.default fleeting --key q --transient @`)

	file := filepath.Join(t.TempDir(), "backup")
	clients := traffic.New(t, source.Publisher.Addr)
	clients.Run(t, source.Publisher.Addr, source.Consumer.Addr, 300, func() {
		asked := source.Consumer
		if len(source.Nodes) > 1 { // a follower may be behind
			asked = &source.Others(harness.Leader(t, source.Nodes...))[0].Endpoint
		}
		clients.StopRecording() // from here on a confirm promises nothing, and nothing more is acknowledged
		cli.MustRun(t, asked, "", "backup", file)
		source.Kill()
	})

	restored := target.Nodes[len(target.Nodes)/2]
	cli.MustRun(t, source.Publisher, "", "restore", file, "--data-dir", restored.DataDir)
	target.Start(t)
	clients.Verify(t, target.Consumer.Addr)
	alice := " --url http://alice:s3cret@" + target.Publisher.HTTPAddr + " @"
	cli.Operator{T: t, At: target.Publisher, VHost: "shop"}.Script(`
		queue list` + alice + `              => shop q classic yes 1 0 0 0 cap
		queue browse q` + alice + `          => kept
		exchange delayed later` + alice + `  => tomorrow
		exchange explain later` + alice + `  => later`)
	if len(target.Nodes) > 1 {
		harness.AwaitVoters(t, target.Nodes...)
		harness.CheckDigests(t, target.Nodes...)
	}
}

func TestBackupThatIsNotWholeChangesNothing(t *testing.T) {
	t.Parallel()
	at, dir := harness.Shared(t).Publisher, t.TempDir()
	whole := cli.MustRun(t, at, "", "backup", "-")
	half := whole[:len(whole)/2]

	cutter := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(half)) }))
	defer cutter.Close()
	file := filepath.Join(dir, "backup")
	harness.Check(t, os.WriteFile(file, []byte("yesterday's"), 0o600))
	_, err := cli.Run(t, at, "", "backup", file, "--yes", "--url", cutter.URL)
	cli.WantError(t, err, "cut short")
	left, _ := os.ReadDir(dir)
	if kept, _ := os.ReadFile(file); string(kept) != "yesterday's" || len(left) != 1 {
		t.Errorf("the file has %d bytes, and the directory holds %v", len(kept), left)
	}

	restore := func(backup string) error {
		_, err := cli.Run(t, at, backup, "restore", "--data-dir", filepath.Join(dir, "new", "data"), "-")
		return err
	}
	cli.WantError(t, restore(half), "cut short")
	cli.WantError(t, restore("{}"), "not a TandemQ backup")
	harness.Check(t, restore(whole))
	cli.WantError(t, restore(whole), "already holds a broker's data")
}
