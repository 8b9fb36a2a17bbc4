// Package bridge is the one place that knows both message formats. It converts a
// message for a consumer of the other protocol, and lets the core read inside either.
//
// Neither ever fails: what has no twin travels under a name of its own, and what
// cannot be parsed counts as absent. docs/bridging.md has the tables. This package
// is not an API.
package bridge

import (
	"slices"

	"github.com/tandemq/tandemq/core/message"
)

// maxKept is the most bytes that a Converter holds on to between messages.
const maxKept = 256 << 10

// A Converter converts one message at a time, reusing its buffers. Its zero value is ready.
type Converter struct {
	buffers *buffers
	changes []message.Change
}

type buffers struct {
	out     message.Message
	scratch []byte
	changes []message.Change
	headers headerWriter
	// The 1.0 maps being built. On the way to 0-9-1 they take what cannot be a header.
	annotations, application, spare mapWriter
}

// Convert returns m with its Data in the given format, valid until the next call.
// The exchange, routing key, deaths and annotations stay in the envelope, for the
// protocol to lay over the result.
func (c *Converter) Convert(m *message.Message, to message.Format) *message.Message {
	if c.buffers == nil {
		c.buffers = new(buffers)
	}
	b := c.buffers
	clear(b.changes) // they point into the last message
	b.changes, c.changes = b.changes[:0], nil
	if m.Format == to {
		return withReadableAnnotations(m)
	}
	data, split := b.out.Data[:0], 0
	b.scratch = b.scratch[:0]
	b.annotations.reset()
	b.application.reset()
	if to == message.AMQP10 {
		data, split = b.appendAs10(data, m)
	} else {
		data, split = b.appendAs091(data, m)
	}
	b.out, c.changes = *m, b.changes
	b.out.Data, b.out.Split, b.out.Format = data, uint32(split), to
	if b.size() > maxKept {
		c.buffers = nil
	}
	return withReadableAnnotations(&b.out)
}

func (b *buffers) size() int {
	return cap(b.out.Data) + cap(b.scratch) + cap(b.headers.table) +
		cap(b.annotations.entries) + cap(b.application.entries) + cap(b.spare.entries)
}

// withReadableAnnotations converts, in a 0-9-1 message, the annotations that a
// 1.0 consumer left in the envelope.
func withReadableAnnotations(m *message.Message) *message.Message {
	if m.Format != message.AMQP091 || !slices.ContainsFunc(m.Annotations(), isOpaque) {
		return m
	}
	out, extra := *m, *m.Extra
	out.Extra, extra.Annotations = &extra, slices.Clone(extra.Annotations)
	for i, f := range extra.Annotations {
		extra.Annotations[i].Value = Plain(f.Value)
	}
	return &out
}

func isOpaque(f message.Field) bool {
	_, ok := f.Value.(message.Opaque)
	return ok
}
