package broker

import (
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing"
	"github.com/tandemq/tandemq/core/routing/selector"
)

const (
	streamFilter      = "x-stream-filter"
	streamUnfiltered  = "x-stream-match-unfiltered"
	streamFilterValue = "x-stream-filter-value"

	// filterWork is the least that a filter costs: its messages are mostly read from the disk.
	filterWork = 2 * routing.Step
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
	c.cursor.Moved = func() { m.touchConsumer(c) }
	return nil
}

// filter returns nil if the consumer wants every message.
func (c *consumer) filter(m *Machine, r *argument.Reader) (queue.Filter, *command.Error) {
	m.chargeWork(c.spec.Filter.CompileWork())
	selects, err := compileFilter(c.spec.Filter)
	if err != nil {
		return nil, err
	}
	values, unfiltered := readFilterValues(r), r.Bool(streamUnfiltered)
	if selects == nil && values == nil && c.spec.NotFrom == 0 {
		return nil, nil
	}
	m.env.Charge(len(values))
	return func(msg *message.Message, failures uint32) bool {
		if msg.Origin != 0 && msg.Origin == c.spec.NotFrom {
			return false
		}
		view := m.openForFilter(msg)
		defer m.closeForFilter()
		if values != nil {
			header, has := view.Header(streamFilterValue)
			if value, _ := message.Text(header); has && !values[value] || !has && !unfiltered {
				return false
			}
		}
		return selects == nil || selects.Match(view, failures, m.env.Now)
	}, nil
}

// selects reports whether a message passes a selector, which may be nil, and charges for
// the work. It also returns that in steps, for a query to count at any level.
func (m *Machine) selects(s *selector.Selector, msg *message.Message, failures uint32) (passes bool, steps int) {
	passes = s == nil || s.Match(m.openForFilter(msg), failures, m.env.Now)
	return passes, m.closeForFilter()
}

func (m *Machine) openForFilter(msg *message.Message) *routing.Reader {
	r := &m.route.filtered
	r.Message, r.Inspect, r.Work = msg, m.env.Inspect, filterWork
	return r
}

func (m *Machine) closeForFilter() (steps int) {
	steps = m.chargeWork(m.route.filtered.Work)
	m.route.filtered = routing.Reader{}
	return steps
}

// chargeWork charges for matching, and returns that in steps.
func (m *Machine) chargeWork(work routing.Work) (steps int) {
	steps = int(work / routing.Step)
	m.env.Charge(steps)
	return steps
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

func readFilterValues(r *argument.Reader) (values map[string]bool) {
	v, present := r.Value(streamFilter)
	list, isList := v.(message.Array)
	if present && !isList {
		list = message.Array{v}
	}
	if len(list) > 0 {
		values = map[string]bool{}
	}
	for _, item := range list {
		text, ok := message.Text(item)
		if !ok {
			r.Want(streamFilter, "a string or an array of strings")
		}
		values[text] = true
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
