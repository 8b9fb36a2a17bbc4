package admin

import (
	"bytes"
	"encoding/json"

	"github.com/tandemq/tandemq/internal/textfile"
)

// A piece is a JSON value, and the line on which it starts.
type piece struct {
	line int
	text json.RawMessage
}

// A member is a piece inside another. In a list it has no name.
type member struct {
	name string
	piece
}

// outline divides a definitions file, in any encoding, into its sections.
func outline(raw []byte) ([]member, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, invalid("%v", err)
	}
	if !json.Valid(text) {
		return nil, Unmarshal(text, new(any))
	}
	value := bytes.TrimLeft(text, " \t\n")
	whole := piece{textfile.Line(text, len(text)-len(value)), value}
	if value[0] != '{' {
		return nil, invalid("line %d: definitions are a JSON object, with keys such as queues and exchanges", whole.line)
	}
	return whole.members(), nil
}

// members divides an object or a list. The text is valid, so the decoder cannot fail.
func (p piece) members() (list []member) {
	decoder := json.NewDecoder(bytes.NewReader(p.text))
	opening, _ := decoder.Token()
	for line, counted := p.line, 0; decoder.More(); {
		var m member
		if opening == json.Delim('{') {
			key, _ := decoder.Token()
			m.name, _ = key.(string)
		}
		_ = decoder.Decode(&m.text)
		start := int(decoder.InputOffset()) - len(m.text)
		line, counted = line+bytes.Count(p.text[counted:start], []byte("\n")), start
		m.line = line
		list = append(list, m)
	}
	return list
}
