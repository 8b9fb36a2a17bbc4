package terminal

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestEscape(t *testing.T) {
	if got, want := Escape("é \"a\"\n\x1b[2J\r\xff\u009b\u202e", "\n"), "é \"a\"\n"+`\x1b[2J\r\xff\u009b\u202e`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEscapeJSONKeepsTheMeaning(t *testing.T) {
	const name = "é\x1b\x7f\u009b\u202e\\"
	text, _ := json.Marshal(name)
	escaped := EscapeJSON(text)
	var got string
	if err := json.Unmarshal(escaped, &got); err != nil || got != name || Escape(string(escaped), "") != string(escaped) {
		t.Errorf("%q reads as %q (%v)", escaped, got, err)
	}
}

func TestACellCannotAddRowsOrColumns(t *testing.T) {
	var out strings.Builder
	err := Table(&out, [][]string{{"NAME", "N"}, {"a\tb\nc", "1"}, {"", "2"}})
	if want := "NAME     N\n" + `a\tb\nc  1` + "\n-        2\n"; err != nil || out.String() != want {
		t.Errorf("got %q (%v), want %q", &out, err, want)
	}
}
