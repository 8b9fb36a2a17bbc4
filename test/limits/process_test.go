package limits

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// checkPeakMemory bounds the most that a node's process has ever had resident.
func checkPeakMemory(t *testing.T, n *harness.Node, limit int) {
	t.Helper()
	info, _ := debug.ReadBuildInfo()
	if runtime.GOOS != "linux" || slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Log("the peak of memory is checked only on Linux, and without the race detector")
		return
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	harness.Check(t, err)
	_, figure, _ := strings.Cut(string(status), "VmHWM:")
	var peak int
	_, err = fmt.Sscan(figure, &peak)
	harness.Check(t, err)
	t.Logf("the peak of memory was %d MiB", peak>>10)
	if peak<<10 > limit {
		t.Errorf("that is over %d MiB", limit>>20)
	}
}
