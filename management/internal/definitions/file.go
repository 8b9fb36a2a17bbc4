package definitions

import (
	"bytes"
	"context"
	"encoding/json"
	"io"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
)

// A file writes api.Definitions, an entry at a time. After an error it does nothing.
// The indentation gives the lines of an import's errors a meaning.
type file struct {
	ctx     context.Context
	out     io.Writer
	text    bytes.Buffer
	encoder *json.Encoder
	err     error
}

// startFile writes the head.
func startFile(ctx context.Context, out io.Writer, head api.DefinitionsHead) *file {
	f := &file{ctx: ctx, out: out}
	f.encoder = json.NewEncoder(&f.text)
	f.encoder.SetEscapeHTML(false)
	f.encoder.SetIndent("", "  ")
	f.encode("", head, "\n}\n")
	f.encoder.SetIndent("    ", "  ")
	return f
}

// encode writes a text, and then a value without its ending.
func (f *file) encode(before string, value any, ending string) {
	f.text.Reset()
	f.text.WriteString(before)
	f.err = f.encoder.Encode(value)
	if f.err == nil {
		_, f.err = f.out.Write(f.text.Bytes()[:f.text.Len()-len(ending)])
	}
}

func (f *file) print(text string) {
	if f.err == nil {
		_, f.err = io.WriteString(f.out, text)
	}
}

func writeSection[T any](f *file, name string, entries lists.Items[T]) {
	f.print(",\n  \"" + name + "\": [")
	if f.err != nil {
		return
	}
	before, closing := "\n    ", "]"
	for entry, err := range entries {
		f.err = err
		if f.err == nil {
			f.err = pace.Work(f.ctx)
		}
		if f.err == nil {
			f.encode(before, entry, "\n")
		}
		if f.err != nil {
			return
		}
		before, closing = ",\n    ", "\n  ]"
	}
	f.print(closing)
}

func (f *file) end() error {
	f.print("\n}\n")
	return f.err
}
