package command

// An Incarnation is one start of one node. The machine numbers them from 1.
type Incarnation uint32

// A ConnID names a client connection for ever. It holds the incarnation that
// took the client, so a replayed effect reaches nobody.
type ConnID uint64

const serialBits = 40

// Conn returns the id of the incarnation's n-th connection, counted from 1.
func (i Incarnation) Conn(n uint64) ConnID { return ConnID(uint64(i)<<serialBits | n) }

// Incarnation returns the incarnation that serves the connection.
func (c ConnID) Incarnation() Incarnation { return Incarnation(c >> serialBits) }

// A ChannelID names a channel within its connection. It is never 0, and never reused.
type ChannelID uint32
