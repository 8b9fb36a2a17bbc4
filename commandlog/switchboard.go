package commandlog

import (
	"errors"
	"slices"
	"sync"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// A Switchboard knows this node's connections. It hands each its effects in
// order, and holds them back from the first that awaits a sync.
type Switchboard struct {
	intake      *Intake
	mu          sync.Mutex
	incarnation command.Incarnation
	serial      uint64
	refusal     error // nil while clients are served
	lines       map[command.ConnID]*line
	waiting     []*line // those that hold effects
	// spare lends slices to lines while they hold effects, so an idle line has none.
	spare [][]command.Effect
	// unwoken has room only during a shortcut, and belongs to whoever calls Dispatch.
	unwoken []Flusher
}

const (
	maxSpare        = 64
	maxSpareEffects = 1 << 13
)

type line struct {
	receiver Receiver
	held     []command.Effect
}

// NewSwitchboard returns a switchboard that refuses connections until Serve.
// The commands that the machine hands back go to the intake.
func NewSwitchboard(intake *Intake) *Switchboard {
	return &Switchboard{intake: intake, refusal: errors.New("the broker is starting"), lines: map[command.ConnID]*line{}}
}

// Serve lets connections in, under an incarnation that has had none.
func (s *Switchboard) Serve(incarnation command.Incarnation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.incarnation, s.serial, s.refusal = incarnation, 0, nil
}

// Refuse evicts every connection, and turns new ones away for the same reason.
func (s *Switchboard) Refuse(reason error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		l.receiver.Evict(reason.Error())
	}
	clear(s.lines)
	s.intake.dropBacklogs()
	s.refusal, s.waiting = reason, nil
}

// Ready returns why connections are refused, or nil.
func (s *Switchboard) Ready() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal
}

// Connect implements Log.
func (s *Switchboard) Connect(r Receiver) (command.ConnID, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refusal != nil {
		return 0, s.refusal
	}
	s.serial++
	id := s.incarnation.Conn(s.serial)
	s.lines[id] = &line{receiver: r}
	return id, nil
}

// Disconnect implements Log.
func (s *Switchboard) Disconnect(id command.ConnID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.lines, id)
}

// SwapUnwoken sets the list to which Dispatch adds, up to its capacity, the Flushers
// that it then leaves asleep. It returns the list so far. Only Dispatch's caller may use it.
func (s *Switchboard) SwapUnwoken(next []Flusher) (previous []Flusher) {
	previous, s.unwoken = s.unwoken, next
	return previous
}

// Fail answers a connection at once, on channel 0, for a batch that will not be logged.
func (s *Switchboard) Fail(id command.ConnID, err *command.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.lines[id]; l != nil {
		l.receiver.Receive([]command.Effect{{Conn: id, Kind: command.Failed, Reply: &command.Reply{Err: err}}})
	}
}

// Dispatch adds effects, and releases all that need no epoch after durable.
// It drops those of other nodes' connections, and reports whether any are held.
func (s *Switchboard) Dispatch(effects []command.Effect, durable store.Epoch) (holding bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var (
		id command.ConnID
		l  *line
	)
	for i := range effects {
		e := &effects[i]
		if e.Kind == command.Cut || e.Kind == command.Sliced {
			// The connection may have gone, and its commands count all the same.
			if s.refusal == nil && e.Conn.Incarnation() == s.incarnation {
				s.intake.takeBack(e)
			}
			continue
		}
		if e.Conn != id {
			id, l = e.Conn, s.lines[e.Conn]
		}
		if l == nil {
			continue
		}
		if len(l.held) == 0 {
			s.waiting = append(s.waiting, l)
			if n := len(s.spare) - 1; n >= 0 {
				l.held, s.spare = s.spare[n], s.spare[:n]
			}
		}
		l.add(e)
	}
	s.waiting = slices.DeleteFunc(s.waiting, func(l *line) bool {
		if !s.release(l, durable) {
			return false
		}
		if len(s.spare) < maxSpare && cap(l.held) <= maxSpareEffects {
			s.spare = append(s.spare, l.held)
		}
		l.held = nil
		return true
	})
	return len(s.waiting) > 0
}

// HeldBytes is the cost of the effects that await a sync.
func (s *Switchboard) HeldBytes() (bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.waiting {
		for i := range l.held {
			bytes += l.held[i].Cost()
		}
	}
	return bytes
}

// add joins a run of equal confirms into one effect.
func (l *line) add(e *command.Effect) {
	if n := len(l.held); n > 0 && e.Kind == command.Confirmed && e.Reply == nil {
		last := &l.held[n-1]
		if last.Kind == e.Kind && last.Channel == e.Channel && last.Verdict == e.Verdict &&
			last.After == e.After && last.Last+1 == e.Tag {
			last.Last = e.Last
			return
		}
	}
	l.held = append(l.held, *e)
}

func (s *Switchboard) release(l *line, durable store.Epoch) (all bool) {
	n := 0
	for n < len(l.held) && l.held[n].After <= durable {
		n++
	}
	if n == 0 {
		return false
	}
	if f, ok := l.receiver.(Flusher); ok && len(s.unwoken) < cap(s.unwoken) {
		f.Keep(l.held[:n])
		s.unwoken = append(s.unwoken, f)
	} else {
		l.receiver.Receive(l.held[:n])
	}
	l.held = slices.Delete(l.held, 0, n)
	return len(l.held) == 0
}
