package amqp10

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// identify returns the command that gives the link its name in the core, and
// takes that from any other link. The caller submits it first.
func (l *link) identify(publishes bool, node string) *command.Attach {
	return &command.Attach{On: l.on(0), Container: l.c.container, Name: l.name, Publishes: publishes, Session: l.s.number, Node: node}
}

// keepIfAsked makes the link recoverable if t, the shared part of terminus, asks
// for more than the defaults. The answer then says so.
func (l *link) keepIfAsked(attach *command.Attach, terminus codec10.Composite, t, answer *codec10.Terminus) {
	policy := t.ExpiryPolicy
	switch policy {
	case codec10.ExpireOnLinkDetach:
		attach.Expiry = command.ExpireOnDetach
	case codec10.ExpireOnConnectionClose:
		attach.Expiry = command.ExpireWithConnection
	case codec10.ExpireNever:
		attach.Expiry = command.ExpireNever
	default:
		attach.Expiry, policy = command.ExpireWithSession, codec10.ExpireOnSessionEnd
	}
	attach.Durable = t.Durable == codec10.DurableUnsettledState
	if !attach.Durable && t.Timeout == 0 && policy != codec10.ExpireNever && policy != codec10.ExpireOnConnectionClose {
		return
	}
	l.recoverable, l.s.hasKeptLinks, attach.Recoverable = true, true, true
	l.patient = policy != codec10.ExpireOnLinkDetach
	attach.Timeout, attach.Terminus = message.Millis(t.Timeout)*1000, string(codec10.Append(nil, terminus))
	answer.ExpiryPolicy, answer.Timeout = policy, t.Timeout
	if attach.Durable {
		answer.Durable = t.Durable
	}
}

// lacksTerminus says whether an attach leaves it to the broker to know its node.
func lacksTerminus(a *codec10.Attach) bool {
	if a.Role == codec10.RoleSender {
		return a.Target == nil && a.Coordinator == nil
	}
	return a.Source == nil
}

// seek recovers a link by its name alone.
func (l *link) seek(a *codec10.Attach) {
	l.sought = a
	l.c.submit(&command.FindLink{On: l.on(refFind), Container: l.c.container, Name: l.name, Publishes: a.Role == codec10.RoleSender})
}

// onFound goes on with the attach, and with a detach that came meanwhile.
func (l *link) onFound(terminus string) {
	a := l.sought
	var err error
	switch {
	case terminus == "":
	case a.Role == codec10.RoleSender:
		a.Target = &codec10.Target{}
		_, err = codec10.Decode([]byte(terminus), a.Target)
	default:
		a.Source = &codec10.Source{}
		_, err = codec10.Decode([]byte(terminus), a.Source)
	}
	if err != nil {
		l.fail(wireError(err))
	}
	if !l.stopped && l.err == nil {
		l.start(a)
	}
	l.sought = nil
	if l.closing {
		l.shut()
	}
}

// An unsettledMap is what the client listed in its attach.
type unsettledMap struct {
	// states is by delivery tag. It is nil unless the client resumes the link.
	states map[string]codec10.State
	// incomplete is set if either side could not list everything. No new delivery may then be sent.
	incomplete bool
}

func (u *unsettledMap) readUnsettled(a *codec10.Attach) *codec10.Error {
	if a.Unsettled == nil && !a.IncompleteUnsettled {
		return nil
	}
	u.states, u.incomplete = make(map[string]codec10.State, len(a.Unsettled)), a.IncompleteUnsettled
	for _, e := range a.Unsettled {
		tag, ok := e.Key.([]byte)
		if text, isText := e.Key.(string); isText { // as some clients write a tag
			tag, ok = []byte(text), true
		}
		if !ok || len(tag) > codec10.MaxTagSize {
			return codec10.Errorf(codec10.InvalidField, "the keys of an unsettled map must be delivery-tags of at most %d bytes", codec10.MaxTagSize)
		}
		state, err := codec10.StateOf(e.Value)
		if err != nil {
			return codec10.Errorf(codec10.InvalidField, "the unsettled map of link %q: %v", a.Name, err)
		}
		u.states[string(tag)] = state
	}
	return nil
}

// listUnsettled puts as many of the broker's entries in the link's answer as
// fit the client's frames. Those that the client has not listed come last: both
// sides forget them, so to leave one out does not make the map incomplete.
func (u *unsettledMap) listUnsettled(l *link, entries codec10.Map) {
	if u.states == nil {
		return
	}
	var needed, others codec10.Map
	for _, e := range entries {
		if _, known := u.states[string(e.Key.([]byte))]; known {
			needed = append(needed, e)
		} else {
			others = append(others, e)
		}
	}
	const growth = 16 // of the two length prefixes around the entries
	answer := l.answer
	answer.Unsettled, answer.IncompleteUnsettled = codec10.Map{}, true
	scratch := codec10.AppendFrame(nil, 0, answer, nil)
	room := l.c.frameSize - len(scratch) - growth
	for _, e := range slices.Concat(needed, others) {
		scratch = codec10.AppendValue(codec10.AppendValue(scratch[:0], e.Key), e.Value)
		room -= len(scratch)
		if room < 0 {
			break
		}
		answer.Unsettled = append(answer.Unsettled, e)
	}
	listed := len(answer.Unsettled)
	answer.IncompleteUnsettled = listed < len(needed) || u.incomplete && listed < len(entries)
	u.incomplete = u.incomplete || answer.IncompleteUnsettled
}
