package main

import "testing"

func TestByteSize(t *testing.T) {
	for text, want := range map[string]byteSize{"1": 1, "4097B": 4097, "128KiB": 128 << 10, "16 MiB": 16 << 20, "1GiB": 1 << 30} {
		var got, again byteSize
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%q is %d (%v), want %d", text, got, err, want)
		}
		if err := again.Set(got.String()); err != nil || again != want {
			t.Errorf("%d is written as %q, which reads as %d (%v)", want, got.String(), again, err)
		}
	}
	for _, text := range []string{"", "0", "-1", "MiB", "1.5MiB", "16MB", "99999999999999GiB"} {
		var got byteSize
		if err := got.Set(text); err == nil {
			t.Errorf("%q was taken as %d", text, got)
		}
	}
}

func TestEscapeControls(t *testing.T) {
	if got, want := escapeControls("é \"a\"\n\x1b[2J\r\xff\u009b", "\n"), "é \"a\"\n"+`\x1b[2J\r\xff\u009b`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
