package main

import "testing"

func TestEscapeControls(t *testing.T) {
	if got, want := escapeControls("é \"a\"\n\x1b[2J\r\xff\u009b", "\n"), "é \"a\"\n"+`\x1b[2J\r\xff\u009b`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
