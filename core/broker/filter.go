package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing/selector"
)

const (
	streamFilter      = "x-stream-filter"
	streamUnfiltered  = "x-stream-match-unfiltered"
	streamFilterValue = "x-stream-filter-value"
)

// configureCursor gives a cursor to a consumer that does not just take what is next.
func (c *consumer) configureCursor(m *Machine, r *argument.Reader) *command.Error {
	q, isStream := c.queue, c.queue.Type == queue.Stream
	for _, name := range [...]string{queue.StreamOffset, streamFilter, streamUnfiltered} {
		if r.Has(name) && !isStream {
			r.Refuse(name, "only a stream takes it")
		}
	}
	filter, err := c.filter(m, r)
	if err != nil || filter == nil && !isStream && !c.spec.Browse {
		return err
	}
	if c.cursor == nil {
		c.cursor = new(queue.Cursor)
		if isStream {
			seekStream(q.Queue, c.cursor, r, m.env.Now)
		}
	}
	c.cursor.Filter, c.cursor.Browses = filter, isStream || c.spec.Browse
	c.cursor.Discards = c.spec.Discard && !c.cursor.Browses
	c.cursor.Moved = func() { m.touch(c.channel) }
	return nil
}

// filter returns nil if the consumer wants every message.
func (c *consumer) filter(m *Machine, r *argument.Reader) (queue.Filter, *command.Error) {
	selects, err := compileFilter(c.spec.Filter)
	if err != nil {
		return nil, err
	}
	values, unfiltered := readFilterValues(r), r.Bool(streamUnfiltered)
	if selects == nil && values == nil && c.spec.NotFrom == 0 {
		return nil, nil
	}
	return func(msg *message.Message, failures uint32) bool {
		if msg.Origin != 0 && msg.Origin == c.spec.NotFrom {
			return false
		}
		view := m.env.Inspect(msg)
		if values != nil {
			header, has := view.Header(streamFilterValue)
			if value, _ := message.Text(header); has && !slices.Contains(values, value) || !has && !unfiltered {
				return false
			}
		}
		return selects == nil || selects.Match(msg, view, failures, m.env.Now)
	}, nil
}

// compileFilter returns nil for an empty filter.
func compileFilter(s selector.Spec) (*selector.Selector, *command.Error) {
	if len(s.JMS)+len(s.SQL)+len(s.Properties)+len(s.Headers) == 0 {
		return nil, nil
	}
	selects, err := selector.Compile(s)
	if err != nil {
		return nil, command.Refuse(command.BadFilter, "%v", err)
	}
	return selects, nil
}

func readFilterValues(r *argument.Reader) (values []string) {
	v, present := r.Value(streamFilter)
	list, isList := v.(message.Array)
	if present && !isList {
		list = message.Array{v}
	}
	for _, item := range list {
		text, ok := message.Text(item)
		if !ok {
			r.Want(streamFilter, "a string or an array of strings")
		}
		values = append(values, text)
	}
	return values
}

func seekStream(q *queue.Queue, c *queue.Cursor, r *argument.Reader, now message.Millis) {
	v, present := r.Value(queue.StreamOffset)
	text, _ := message.Text(v)
	offset, isOffset := message.Int(v)
	at, isTime := v.(message.Timestamp)
	age, isAge := queue.ParseInterval(text)
	switch {
	case !present || text == "next":
		q.SeekOffset(c, q.End())
	case text == "first":
	case text == "last":
		q.SeekOffset(c, max(q.End(), 1)-1)
	case isOffset && offset >= 0:
		q.SeekOffset(c, uint64(offset))
	case isTime:
		q.SeekTime(c, message.Millis(at))
	case isAge:
		q.SeekTime(c, now-age)
	default:
		r.Want(queue.StreamOffset, "first, last, next, an offset of at least 0, a timestamp, or an interval such as 7D")
	}
}
