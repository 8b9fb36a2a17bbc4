package jsondoc

import (
	"bytes"
	"encoding/json"
	"iter"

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
		return nil, explainJSON(text, json.Unmarshal(text, new(textSize)))
	}
	value := bytes.TrimLeft(text, " \t\n")
	whole := Piece{textfile.Line(text, len(text)-len(value)), value}
	if value[0] != '{' {
		return nil, refusal.Invalid("line %d: definitions are a JSON object, with keys such as queues and exchanges", whole.Line)
	}
	var sections []Member
	for i, section := range whole.Members() {
		if i == maxValues {
			return nil, refusal.Invalid("the definitions have more than %d sections", maxValues)
		}
		sections = append(sections, section)
	}
	return sections, nil
}

// IsEmpty reports whether an object or a list has no members.
func (p Piece) IsEmpty() bool {
	for range p.Members() {
		return false
	}
	return true
}

// Members yields those of an object or a list, each with its number from 0. They
// share the piece's text. That is valid, so the decoder cannot fail.
func (p Piece) Members() iter.Seq2[int, Member] {
	return func(yield func(int, Member) bool) {
		decoder := json.NewDecoder(bytes.NewReader(p.Text))
		opening, _ := decoder.Token()
		for i, line, counted := 0, p.Line, 0; decoder.More(); i++ {
			var m Member
			if opening == json.Delim('{') {
				key, _ := decoder.Token()
				m.Name, _ = key.(string)
			}
			var size textSize
			_ = decoder.Decode(&size)
			end := int(decoder.InputOffset())
			start := end - int(size)
			line, counted = line+bytes.Count(p.Text[counted:start], []byte("\n")), start
			m.Line, m.Text = line, p.Text[start:end]
			if !yield(i, m) {
				return
			}
		}
	}
}

// A textSize measures a value, and keeps none of it.
type textSize int

func (s *textSize) UnmarshalJSON(text []byte) error {
	*s = textSize(len(text))
	return nil
}
