package admin

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/routing/selector"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/messages"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

const (
	// A get ends early at either bound.
	maxGetCount = 50_000
	maxGetBytes = 64 << 20

	defaultBrowseCount = 20
	// maxPageBytes ends a page of messages early, though never before its first.
	maxPageBytes = 4 << 20
	// defaultTruncate is how many bytes of each body a page shows, unless it is told.
	defaultTruncate = 50_000

	cancelsPerStep = 500
	moveStepTime   = 200 * time.Millisecond
	// answerTime is what long work leaves of its caller's time, to say how far it has come.
	answerTime = 5 * time.Second
)

func (c *Caller) shortOfTime() bool {
	deadline, ok := c.ctx.Deadline()
	return ok && time.Until(deadline) < answerTime
}

// shownBytes is the memory for a message, its document and its text.
func shownBytes(m *message.Message) int { return 1024 + 4*m.Size() }

// roomToGet leaves the time to settle what has been taken.
func (c *Caller) roomToGet() error {
	deadline, ok := c.ctx.Deadline()
	if !ok {
		return pace.Room(c.ctx)
	}
	ctx, cancel := context.WithDeadline(c.ctx, deadline.Add(-answerTime))
	defer cancel()
	return pace.Room(ctx)
}

// Get takes messages from a queue, and then settles them all as the request says.
func (c *Caller) Get(vhost, name string, request api.GetRequest) ([]api.Message, error) {
	// Looking at a message and putting it back must not use up its delivery limit.
	outcome, known := map[string]command.Outcome{
		"ack_requeue_true": command.Release, "ack_requeue_false": command.Accept,
		"reject_requeue_true": command.Fail, "reject_requeue_false": command.Reject,
	}[request.AckMode]
	switch {
	case !known:
		return nil, refusal.Invalid("ackmode must be ack_requeue_true, ack_requeue_false, reject_requeue_true or reject_requeue_false, not '%s'", request.AckMode)
	case request.Encoding != "auto" && request.Encoding != api.AsBase64:
		return nil, refusal.Invalid("encoding must be auto or base64, not '%s'", request.Encoding)
	case request.Count < 0 || request.Truncate < 0:
		return nil, refusal.Invalid("count and truncate cannot be negative")
	}
	r := messages.Renderer{Base64: request.Encoding == api.AsBase64, Truncate: int(request.Truncate)}
	list := []api.Message{}
	err := c.within(vhost, nil, func(call *commandlog.Call) error {
		var last uint64
		for bytes := 0; len(list) < int(min(request.Count, maxGetCount)) && bytes < maxGetBytes && !c.shortOfTime(); {
			if err := c.roomToGet(); err != nil {
				if last == 0 {
					return err
				}
				break
			}
			e, err := call.Do(&command.Get{On: convert.On(), Queue: name})
			if err != nil {
				return err
			}
			if e.Kind != command.Delivered {
				break
			}
			pace.Hold(c.ctx, shownBytes(e.Message))
			shown := r.As091(&e)
			shown.Left = e.Reply.Messages
			list, last, bytes = append(list, shown), e.Tag, bytes+e.Cost()
		}
		if last == 0 {
			return nil
		}
		_, err := call.Do(&command.Settle{On: convert.On(), First: 1, Last: last, Outcome: outcome, Answer: true})
		return err
	})
	return list, err
}

// A cursor is numbers, in a form that a URL can hold.
func formatCursor(numbers ...uint64) string {
	return strings.Join(lists.Map(numbers, func(n uint64) string { return strconv.FormatUint(n, 10) }), "-")
}

// parseCursor reads the empty cursor as zeros.
func parseCursor(cursor string, count int) ([]uint64, error) {
	numbers := make([]uint64, count)
	for i, part := range strings.SplitN(cursor, "-", count) {
		numbers[i], _ = strconv.ParseUint(part, 10, 64)
	}
	if cursor != "" && formatCursor(numbers...) != cursor {
		return numbers, refusal.Invalid("'%.80s' is no cursor or id that this request could have returned", cursor)
	}
	return numbers, nil
}

// Paging asks for a page of messages. The zero value asks for the first.
type Paging struct {
	// Cursor is the Next of the page before, or a message's ID.
	Cursor string
	Count  int
	// Truncate cuts each body to so many bytes. It is defaultTruncate if it is 0.
	Truncate int
}

func (p *Paging) check(cursorLength int) ([]uint64, *messages.Renderer, error) {
	p.Count = cmp.Or(p.Count, defaultBrowseCount)
	if p.Count < 0 || p.Count > lists.MaxPageSize || p.Truncate < 0 {
		return nil, nil, refusal.Invalid("count must be from 1 to %d, and truncate cannot be negative", lists.MaxPageSize)
	}
	from, err := parseCursor(p.Cursor, cursorLength)
	return from, &messages.Renderer{Truncate: cmp.Or(p.Truncate, defaultTruncate)}, err
}

// Browse shows a queue's ready messages in the order of delivery, and changes nothing.
func (c *Caller) Browse(vhost, name string, p Paging) (page api.MessagePage, _ error) {
	from, r, err := p.check(1)
	if err != nil {
		return page, err
	}
	var found report.Peeked
	err = c.within(vhost, nil, func(call *commandlog.Call) (err error) {
		found, err = c.peek(&report.Peek{Viewer: viewer(call), Queue: name, From: queue.Place(from[0]), Count: p.Count})
		return err
	})
	page.Items = lists.Map(found.Messages, func(it report.ReadyMessage) api.StoredMessage {
		return r.Stored(formatCursor(uint64(it.Place)), &command.Effect{Message: &it.Message, Redelivered: it.Redelivered, Failures: it.Failures})
	})
	if found.More {
		page.Next = formatCursor(uint64(found.Next))
	}
	return page, err
}

// peek fills a page from several queries, each of which reads only a few messages.
func (c *Caller) peek(query *report.Peek) (page report.Peeked, _ error) {
	var log commandlog.Querier = c.config.Log
	for bytes := 0; ; log = c.local() {
		part, err := commandlog.Ask(c.ctx, log, query)
		if err != nil {
			return page, err
		}
		for _, m := range part.Messages {
			if bytes >= maxPageBytes {
				page.More, page.Next = true, m.Place
				return page, nil
			}
			pace.Hold(c.ctx, shownBytes(&m.Message))
			page.Messages, bytes = append(page.Messages, m), bytes+m.Message.Size()
		}
		page.More, page.Next = part.More, part.Next
		query.From, query.Count = part.Next, query.Count-len(part.Messages)
		if !part.More || query.Count == 0 || bytes >= maxPageBytes {
			return page, nil
		}
	}
}

// A Holder is a queue or an exchange at which delayed messages wait.
type Holder struct {
	VHost, Name string
	IsExchange  bool
}

func ticketID(t delay.Ticket) string { return formatCursor(uint64(t.Due), t.Serial) }

func ticketOf(numbers []uint64) delay.Ticket {
	return delay.Ticket{Due: message.Millis(numbers[0]), Serial: numbers[1]}
}

func viewer(call *commandlog.Call) report.Viewer {
	return report.Viewer{Conn: call.Conn(), Channel: convert.Channel}
}

// delayed returns waiting messages, and the ticket of the one after them if there is one.
func (c *Caller) delayed(call *commandlog.Call, at Holder, from delay.Ticket, count int) (list []report.WaitingMessage, next string, _ error) {
	query := &report.Delayed{Viewer: viewer(call), Name: at.Name, IsExchange: at.IsExchange, From: from, Count: count}
	var log commandlog.Querier = c.config.Log
	for bytes := 0; ; log = c.local() {
		part, err := commandlog.Ask(c.ctx, log, query)
		if err != nil {
			return nil, "", err
		}
		for _, m := range part.Messages {
			if bytes >= maxPageBytes {
				return list, ticketID(m.Ticket), nil
			}
			list, bytes = append(list, m), bytes+m.Message.Size()
		}
		query.From, query.Count = part.Next, query.Count-len(part.Messages)
		switch {
		case !part.More:
			return list, "", nil
		case query.Count == 0 || bytes >= maxPageBytes:
			return list, ticketID(part.Next), nil
		}
	}
}

// Delayed shows the messages that wait, the first that is due first.
func (c *Caller) Delayed(at Holder, p Paging) (page api.MessagePage, _ error) {
	from, r, err := p.check(2)
	if err != nil {
		return page, err
	}
	var found []report.WaitingMessage
	err = c.within(at.VHost, nil, func(call *commandlog.Call) (err error) {
		found, page.Next, err = c.delayed(call, at, ticketOf(from), p.Count)
		for i := range found {
			pace.Hold(c.ctx, shownBytes(&found[i].Message))
		}
		return err
	})
	page.Items = lists.Map(found, func(w report.WaitingMessage) api.StoredMessage {
		shown := r.Stored(ticketID(w.Ticket), &command.Effect{Message: &w.Message})
		shown.Due = int64(w.Due)
		return shown
	})
	return page, err
}

// CancelDelayed deletes messages that wait, and counts those that were still there.
func (c *Caller) CancelDelayed(at Holder, request api.CancelRequest) (result api.Cancelled, _ error) {
	if request.All == (len(request.IDs) > 0) || len(request.IDs) > cancelsPerStep {
		return result, refusal.Invalid("give either all, or 1 to %d ids", cancelsPerStep)
	}
	var tickets []delay.Ticket
	for _, id := range request.IDs {
		numbers, err := parseCursor(id, 2)
		if err != nil {
			return result, err
		}
		tickets = append(tickets, ticketOf(numbers))
	}
	err := c.within(at.VHost, nil, func(call *commandlog.Call) error {
		for next := ""; ; {
			if request.All {
				from, _ := parseCursor(next, 2)
				found, after, err := c.delayed(call, at, ticketOf(from), cancelsPerStep)
				if err != nil {
					return err
				}
				tickets, next = lists.Map(found, func(w report.WaitingMessage) delay.Ticket { return w.Ticket }), after
			}
			pace.Rest(c.ctx)
			reply, err := call.Request(&command.CancelDelayed{On: convert.On(), Name: at.Name, IsExchange: at.IsExchange, Tickets: tickets})
			result.Cancelled += reply.Messages
			if err != nil || next == "" {
				return err
			}
			if c.shortOfTime() {
				return refusal.Unavailable(fmt.Errorf("%d messages are cancelled, and there are more: ask again", result.Cancelled))
			}
		}
	})
	return result, err
}

// Move moves the messages that a queue had ready when the move began, each
// atomically. If the result is not Done, call it again with the result's Cursor.
func (c *Caller) Move(vhost, from string, request api.MoveRequest) (api.MoveProgress, error) {
	if request.Destination == "" {
		return api.MoveProgress{}, refusal.Invalid("a move needs a destination")
	}
	return c.move(vhost, from, request)
}

// Replay is Move for dead letters. Each returns to the queue that it last left.
func (c *Caller) Replay(vhost, from string, request api.MoveRequest) (api.MoveProgress, error) {
	if request.Destination != "" {
		return api.MoveProgress{}, refusal.Invalid("a replay takes no destination")
	}
	return c.move(vhost, from, request)
}

func (c *Caller) move(vhost, from string, request api.MoveRequest) (api.MoveProgress, error) {
	n, err := parseCursor(request.Cursor, 5)
	if err != nil {
		return api.MoveProgress{}, err
	}
	p := command.Progress{Moved: n[0], Skipped: n[1], Stranded: n[2], Next: queue.Place(n[3]), Began: message.Millis(n[4])}
	err = c.within(vhost, nil, func(call *commandlog.Call) error {
		for began := time.Now(); ; {
			reply, err := call.Request(&command.Move{
				On: convert.On(), From: from, To: request.Destination, Replay: request.Destination == "",
				Filter: selector.Spec{JMS: request.Selector}, Limit: request.Limit, Progress: p,
			})
			if err != nil {
				return err
			}
			p = *reply.Progress
			if p.Done || c.shortOfTime() || request.Step && time.Since(began) > moveStepTime {
				return nil
			}
		}
	})
	progress := api.MoveProgress{Moved: p.Moved, Skipped: p.Skipped, Stranded: p.Stranded, Done: p.Done}
	if !p.Done {
		progress.Cursor = formatCursor(p.Moved, p.Skipped, p.Stranded, uint64(p.Next), uint64(p.Began))
	}
	if err != nil && p.Moved > 0 {
		err = refusal.New(refusal.From(err).Status, "%v; %d messages had moved by then", err, p.Moved)
	}
	return progress, err
}
