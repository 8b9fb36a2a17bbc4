package jsondoc

import (
	"bytes"
	"encoding/json"

	"github.com/tandemq/tandemq/internal/textfile"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// A Piece is a JSON value, and the line on which it starts.
type Piece struct {
	Line int
	Text json.RawMessage
}

// A Member is a piece inside another. In a list it has no name.
type Member struct {
	Name string
	Piece
}

// Outline divides a definitions file, in any encoding, into its sections.
func Outline(raw []byte) ([]Member, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, refusal.Invalid("%v", err)
	}
	if !json.Valid(text) {
		return nil, Unmarshal(text, new(any))
	}
	value := bytes.TrimLeft(text, " \t\n")
	whole := Piece{textfile.Line(text, len(text)-len(value)), value}
	if value[0] != '{' {
		return nil, refusal.Invalid("line %d: definitions are a JSON object, with keys such as queues and exchanges", whole.Line)
	}
	return whole.Members(), nil
}

// Members divides an object or a list. The text is valid, so the decoder cannot fail.
func (p Piece) Members() (list []Member) {
	decoder := json.NewDecoder(bytes.NewReader(p.Text))
	opening, _ := decoder.Token()
	for line, counted := p.Line, 0; decoder.More(); {
		var m Member
		if opening == json.Delim('{') {
			key, _ := decoder.Token()
			m.Name, _ = key.(string)
		}
		_ = decoder.Decode(&m.Text)
		start := int(decoder.InputOffset()) - len(m.Text)
		line, counted = line+bytes.Count(p.Text[counted:start], []byte("\n")), start
		m.Line = line
		list = append(list, m)
	}
	return list
}
