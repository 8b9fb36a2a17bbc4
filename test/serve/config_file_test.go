package serve

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func nodeWithConfig(t *testing.T, text string, flags ...string) *harness.Node {
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	harness.Check(t, err)
	path := filepath.Join(t.TempDir(), "tandemq.toml")
	harness.Check(t, os.WriteFile(path, []byte(saved), 0o600))
	return harness.NewNode(t, append(flags, "--config", path)...)
}

func TestConfigFileVariablesAndFlagsReachClients(t *testing.T) {
	t.Parallel()
	n := nodeWithConfig(t, "# für Windows\nheartbeat = \"7s\"\n[max]\nframe-size = \"8KiB\"\nchannels = 5\n", "--max-frame-size", "32KiB")
	n.Env = []string{"TANDEMQ_MAX_FRAME_SIZE=16KiB", "TANDEMQ_MAX_CHANNELS=6", "TANDEMQ_MAX_LINK=1"}
	n.Start(t)
	c := n.Dial091(t).Config
	if got := fmt.Sprint(c.Heartbeat, c.ChannelMax, c.FrameSize); got != "7s 6 32768" {
		t.Errorf("the client was offered %s", got)
	}
	if !strings.Contains(n.Log(), "did you mean TANDEMQ_MAX_LINKS?") {
		t.Error("the misspelt variable is not in the log")
	}
}

func TestConfigFileWithAnUnknownKeyStopsTheStart(t *testing.T) {
	t.Parallel()
	const want = `tandemq.toml, line 3: there is no setting "memory-limt": did you mean "memory-limit"?`
	if err := nodeWithConfig(t, "heartbeat = \"7s\"\n\nmemory-limt = \"1GiB\"\n").TryStart(); !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v", err)
	}
}
