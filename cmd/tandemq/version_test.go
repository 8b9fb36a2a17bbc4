package main

import (
	"runtime/debug"
	"strings"
	"testing"
)

func TestVersionNamesItsSource(t *testing.T) {
	const known = "commit 0123456789ab, 2026-03-04T05:06:07Z"
	cloned := []debug.BuildSetting{{Key: "vcs.revision", Value: "0123456789abcdef0123"}, {Key: "vcs.time", Value: "2026-03-04T05:06:07Z"}}
	for _, c := range []struct {
		version  string
		recorded []debug.BuildSetting
		want     string
	}{
		{"v1.2.3", cloned, known},
		{"v0.0.0-20260304050607-0123456789ab", nil, known},
		{"v1.2.4-0.20260304050607-0123456789ab", nil, known},
		{"v1.2.3", nil, ""},
		{"devel", nil, ""},
	} {
		if got := strings.Join(describeSource(c.version, c.recorded), ", "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.version, got, c.want)
		}
	}
}
