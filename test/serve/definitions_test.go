package serve

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func definitionsFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "definitions.json")
	harness.Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestDefinitionsLoadAtEachStart(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--definitions", definitionsFile(t, "\ufeff"+`{"queues": [{"name": "orders", "vhost": "/", "durable": true}]}`))
	for range 2 {
		ch := b.Consumer.Channel(t)
		_, err := ch.QueueDeclarePassive("orders", true, false, false, false, nil)
		harness.Check(t, err)
		_, err = ch.QueueDelete("orders", false, false, false)
		harness.Check(t, err)
		b.Stop(t)
		b.Start(t)
	}
}

func TestRefusedDefinitionsStopTheBroker(t *testing.T) {
	t.Parallel()
	bad := definitionsFile(t, "{\"queues\": [\n"+`{"name": "orders", "vhost": "missing"}]}`)
	for file, want := range map[string]string{bad: "line 2", bad + ".absent": "cannot read the definitions"} {
		if err := harness.NewNode(t, "--definitions", file).TryStart(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	member := harness.NewCluster(t, 1, "--definitions", bad).Nodes[0]
	member.Launch(t)
	if err := member.Wait(); err == nil || !strings.Contains(member.Log(), "line 2") {
		t.Errorf("a cluster's node ended with %v, and logged:\n%s", err, member.Log())
	}
}
