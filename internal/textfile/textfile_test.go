package textfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryWayToSaveGivesTheSameText(t *testing.T) {
	const want = "a = \"é 𝄞 \ufffd\"\n\nb = 2\n"
	for _, e := range []encoding.Encoding{
		unicode.UTF8,
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		for _, mark := range []string{"", byteOrderMark} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				raw, _ := e.NewEncoder().Bytes([]byte(mark + strings.ReplaceAll(want, "\n", end)))
				if got, err := Decode(raw); string(got) != want {
					t.Errorf("%v, mark %q, end %q: got %q (%v)", e, mark, end, got, err)
				}
			}
		}
	}
}

func TestErrorsGiveTheLine(t *testing.T) {
	for raw, want := range map[string]string{
		"a\r\nb\r\ncaf\xe9":                  ", line 3: byte 0xe9 is not UTF-8",
		"a\nb\x00":                           ", line 2: byte 0x00",
		"\xff\xfea\x00\n\x00\x00\xd8b\x00":   ", line 2: the UTF-16",
		"\xff\xfea\x00\r\x00\n\x00\n\x00b":   ", line 3: the UTF-16",
		strings.Repeat("just too long", 100): " is over 1299 bytes",
	} {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(path, 1299); !strings.HasPrefix(fmt.Sprint(err), path+want) {
			t.Errorf("%.30q: got %v, want %q", raw, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("\x00\x00\xfe\xff\x00\x00\x00a"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode(raw); err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Fatalf("got %q", text)
		}
	})
}
