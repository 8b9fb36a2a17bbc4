package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// Apply begins a round of the log with a batch, and appends the resulting work to
// dst. Machine time is the later of now and what it was.
//
// A connection has one budget for a round. Past it, or at a command that must wait,
// its batch is cut: see core/command/cut.go. The node's own commands never are.
func (m *Machine) Apply(now message.Millis, b command.Batch, dst []command.Effect) []command.Effect {
	m.env.Now = max(m.env.Now, now)
	m.spentBy = nil
	return m.ApplyMore(b, dst)
}

// ApplyMore is Apply for a further batch of the round. In a cluster a round is an entry.
func (m *Machine) ApplyMore(b command.Batch, dst []command.Effect) []command.Effect {
	m.effects, m.env.Whole = dst, false
	switch {
	case len(b.Commands) == 0:
	case isResume(b.Commands[0]):
		m.setCut(b.Conn, false)
		applied, rest := m.applyCommands(b.Conn, b.Commands[1:])
		m.handBack(b.Conn, command.Sliced, applied, rest)
	case len(m.cut) > 0 && m.cut[b.Conn]:
		m.handBack(b.Conn, command.Cut, 0, slices.Clone(b.Commands))
	default:
		if applied, rest := m.applyCommands(b.Conn, b.Commands); len(rest) > 0 {
			m.setCut(b.Conn, true)
			m.handBack(b.Conn, command.Cut, applied, rest)
		}
	}
	if m.route.pins {
		m.route.release()
	}
	dst, m.effects, m.env.Whole = m.effects, nil, true
	return dst
}

func isResume(c command.Command) bool {
	_, ok := c.(*command.Resume)
	return ok
}

// applyCommands returns how many it has applied, and those to hand back.
func (m *Machine) applyCommands(id command.ConnID, commands []command.Command) (applied int, rest []command.Command) {
	mayCut := id != 0 && m.env.Rules.ChargesAllWork
	var spent int
	if m.spentBy != nil {
		spent = m.spentBy[id]
	}
	var ch *channel
	for applied < len(commands) && rest == nil {
		if mayCut && spent >= budgetsPerRound*m.env.Rules.Steps {
			rest = slices.Clone(commands[applied:])
			break
		}
		m.refill()
		m.job = 0
		firstEffect := len(m.effects)
		var waits bool
		ch, waits = m.applyCommand(id, ch, commands[applied])
		switch {
		case waits && mayCut:
			rest = slices.Clone(commands[applied:])
		case waits:
			m.finishTasks()
		case m.job != 0 && mayCut:
			rest = slices.Clone(commands[applied:])
			rest[0] = m.awaitJob(id, firstEffect)
			applied++
		default:
			applied++
		}
		if len(m.awake)+len(m.crowded) > 0 {
			m.serveAwake()
		}
		spent += max(m.spent()-freeSteps, 0)
	}
	if mayCut && spent > 0 {
		if m.spentBy == nil {
			m.spentBy = map[command.ConnID]int{}
		}
		m.spentBy[id] = spent
	}
	return applied, rest
}

func (m *Machine) handBack(id command.ConnID, kind command.Kind, applied int, rest []command.Command) {
	m.effects = append(m.effects, command.Effect{
		Conn: id, Kind: kind, Tag: uint64(applied), Last: uint64(len(rest)), Reply: &command.Reply{Rest: rest},
	})
}

func (m *Machine) setCut(id command.ConnID, cut bool) {
	key := store.Cut.Key(uint64(id))
	switch {
	case cut && m.catalog.IsUp(id.Incarnation()):
		m.cut[id] = true
		store.Keep(m.env.Store, false, key, func(*codec.Walker) {})
	case !cut && m.cut[id]:
		delete(m.cut, id)
		store.Forget(m.env.Store, false, key)
	}
}

// awaitJob takes the answer out of a command's effects, to be given once its tasks have ended.
func (m *Machine) awaitJob(id command.ConnID, firstEffect int) *command.Await {
	await := &command.Await{Job: m.job}
	last := len(m.effects) - 1
	if last < firstEffect {
		return await
	}
	e := m.effects[last]
	if r := e.Reply; e.Conn == id && e.Kind == command.Replied && r.Link == nil && r.Problems == nil {
		await.Answer = &command.Answer{
			Channel: e.Channel, Ref: r.Ref, Name: r.Name, Messages: r.Messages, Consumers: r.Consumers, Created: r.Created,
			IfOpen: m.channel(id, e.Channel) != nil,
		}
		m.effects = slices.Delete(m.effects, last, last+1)
	}
	return await
}

func (m *Machine) await(id command.ConnID, c *command.Await) *command.Error {
	if m.hasJob(c.Job) {
		return errWait
	}
	if a := c.Answer; a != nil && (!a.IfOpen || m.channel(id, a.Channel) != nil) {
		m.answer(id, a.Channel, command.Reply{Ref: a.Ref, Name: a.Name, Messages: a.Messages, Consumers: a.Consumers, Created: a.Created})
	}
	return nil
}
