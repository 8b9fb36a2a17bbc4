package management

import (
	"bytes"
	"encoding/json"
	"net/http"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

const (
	// partSize is how much of an answer is gathered before it is sent.
	partSize = 32 << 10
	// longList is the length from which a list within a document is encoded item by item.
	longList = 100
)

// A stream is an answer that is sent as it is made. A failure is a refusal until
// the first part has gone. Later it breaks the connection, so that no client takes
// the beginning of an answer for all of it.
type stream struct {
	r *request
	// firstPart is the size at which sending begins.
	firstPart int
	begun     bool
	pending   bytes.Buffer
	text      bytes.Buffer // of one document
	encoder   *json.Encoder
}

// stream returns the answer that produce writes.
func (r *request) stream(produce func(*stream) error) writer {
	return func() {
		s := &stream{r: r, firstPart: partSize}
		s.encoder = json.NewEncoder(&s.text)
		s.encoder.SetEscapeHTML(false)
		err := produce(s)
		if err == nil {
			err = s.send()
		}
		switch {
		case err == nil:
		case s.begun:
			panic(http.ErrAbortHandler)
		default:
			r.out.Header().Del("Content-Disposition")
			r.out.Header().Del("Content-Encoding")
			r.write(nil, refusal.Of(err))
		}
	}
}

func (s *stream) Write(data []byte) (int, error) {
	if !s.begun {
		pace.Hold(s.r.ctx, len(data))
	}
	s.pending.Write(data)
	if s.pending.Len() >= s.firstPart || s.begun && s.pending.Len() >= partSize {
		return len(data), s.send()
	}
	return len(data), nil
}

// Retract takes back all that has been written, and reports whether it could.
func (s *stream) Retract() bool {
	if !s.begun {
		s.pending.Reset()
	}
	return !s.begun
}

func (s *stream) send() error {
	s.begun = true
	_, err := s.pending.WriteTo(s.r.out)
	return err
}

func (s *stream) print(text string) error {
	_, err := s.Write([]byte(text))
	return err
}

// encode returns a document's text, which is valid until the next.
func (s *stream) encode(document any) ([]byte, error) {
	s.text.Reset()
	err := s.encoder.Encode(document)
	return bytes.TrimSuffix(s.text.Bytes(), []byte("\n")), err
}

// document writes one. It never holds the text of those that grow with the broker.
func (s *stream) document(document any) error {
	switch d := document.(type) {
	case *api.Queue:
		if len(d.ConsumerDetails) >= longList {
			rest := *d
			rest.ConsumerDetails = []api.Consumer{}
			return writeAround(s, &rest, "consumer_details", d.ConsumerDetails)
		}
	case *api.Channel:
		if len(d.ConsumerDetails) >= longList {
			rest := *d
			rest.ConsumerDetails = []api.Consumer{}
			return writeAround(s, &rest, "consumer_details", d.ConsumerDetails)
		}
	case *api.Protocols:
		rest := *d
		rest.Items = []api.ObjectProtocol{}
		return writeAround(s, &rest, "items", d.Items)
	}
	text, err := s.encode(document)
	if err == nil {
		_, err = s.Write(text)
	}
	return err
}

// writeAround writes a document whose last empty list of that name is to have the items.
func writeAround[T any](s *stream, document any, name string, items []T) error {
	text, err := s.encode(document)
	if err != nil {
		return err
	}
	key := `"` + name + `":`
	list := bytes.LastIndex(text, []byte(key+"[]")) + len(key)
	head, tail := string(text[:list]), string(text[list+len("[]"):])
	if err := s.print(head); err != nil {
		return err
	}
	if err := writeList(s, lists.Of(items, nil), func(item any) any { return item }, ""); err != nil {
		return err
	}
	return s.print(tail)
}

// writeList writes what keep makes of each item, with a suffix.
func writeList[T any](s *stream, items lists.Items[T], keep func(any) any, suffix string) error {
	separator := "["
	for item, err := range items {
		if err != nil {
			return err
		}
		if err := pace.Work(s.r.ctx); err != nil {
			return err
		}
		s.pending.WriteString(separator)
		if err := s.document(keep(item)); err != nil {
			return err
		}
		s.pending.WriteString(suffix)
		separator = ","
	}
	if separator == "[" {
		return s.print("[]")
	}
	return s.print("]")
}

// long returns the answer of one document, which may have a long list.
func (r *request) long(document any) writer {
	return r.stream(func(s *stream) error {
		if err := s.document(r.columns()(document)); err != nil {
			return err
		}
		return s.print("\n")
	})
}
