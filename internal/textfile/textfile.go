// Package textfile reads text as editors and shells save it: in UTF-8, UTF-16
// or UTF-32, with or without a byte-order mark, and with any line ending.
//
// It guesses no code page. This package is not an API.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// Read decodes a file of at most limit bytes. Its errors name the file.
func Read(path string, limit int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > limit {
		return nil, fmt.Errorf("%s is over %d bytes", path, limit)
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s, %w", path, err)
	}
	return text, nil
}

// Decode returns raw as UTF-8 with LF line ends, and without a byte-order mark.
// Its errors begin with the line.
func Decode(raw []byte) ([]byte, error) {
	text, damaged := raw, -1
	if wide := wideEncoding(raw); wide != nil {
		var err error
		if text, err = wide.NewDecoder().Bytes(raw); err != nil {
			return nil, fmt.Errorf("line 1: %w", err)
		}
		// The decoder replaces what it cannot read, so only the way back shows damage.
		if again, _ := wide.NewEncoder().Bytes(text); !bytes.Equal(again, raw) {
			damaged = bytes.IndexRune(text, utf8.RuneError)
		}
	}
	if damaged >= 0 {
		return nil, fmt.Errorf("line %d: the UTF-16 or UTF-32 text is damaged or cut short", Line(unify(text[:damaged]), damaged))
	}
	text = unify(bytes.TrimLeft(text, byteOrderMark))
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return nil, fmt.Errorf("line %d: byte %#02x is not UTF-8 text: save the file as UTF-8", Line(text, i), text[i])
		}
		i += size
	}
	return text, nil
}

// Line returns the number, from 1, of the line that holds an offset in decoded text.
func Line(text []byte, offset int) int {
	return 1 + bytes.Count(text[:max(0, min(offset, len(text)))], []byte("\n"))
}

func unify(text []byte) []byte {
	if bytes.IndexByte(text, '\r') < 0 {
		return text
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}

// wideEncoding goes by the byte-order mark, or else by the zeros in a first
// character that is ASCII. It returns nil for UTF-8.
func wideEncoding(raw []byte) encoding.Encoding {
	switch {
	case len(raw) < 2:
		return nil
	case len(raw) >= 4 && raw[0] == 0 && raw[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case raw[0] == 0 || raw[0] == 0xfe && raw[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case raw[1] != 0 && (raw[0] != 0xff || raw[1] != 0xfe):
		return nil
	case len(raw) >= 4 && raw[2] == 0 && raw[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	}
	return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
}
