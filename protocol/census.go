package protocol

import (
	"container/list"
	"fmt"
	"sync"
)

// SpareHandshakes is how far the sockets may pass Limits.Connections, so that
// a client can be told of that limit.
const SpareHandshakes = 64

// A census counts a node's connections over all of its listeners. Handshakes are
// counted apart, so that clients who never finish theirs lock nobody out.
type census struct {
	mu         sync.Mutex
	open       int
	handshakes list.List // of *Conn, the oldest first
}

// arrive counts a new handshake. It returns the oldest, if that must make room.
func (s *census) arrive(c *Conn) (displaced *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c.handshake = s.handshakes.PushBack(c)
	if l := &c.Config.Limits; s.handshakes.Len() > min(l.Handshakes, l.Connections-s.open+SpareHandshakes) {
		return s.handshakes.Remove(s.handshakes.Front()).(*Conn)
	}
	return nil
}

// admit counts a connection as open, if there is room.
func (s *census) admit(c *Conn) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit := c.Config.Limits.Connections; s.open >= limit {
		return fmt.Errorf("node connection limit (%d) is reached: see max-connections", limit)
	}
	s.handshakes.Remove(c.handshake)
	c.handshake = nil
	s.open++
	return nil
}

func (s *census) leave(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.handshake == nil {
		s.open--
	} else {
		s.handshakes.Remove(c.handshake)
	}
}
