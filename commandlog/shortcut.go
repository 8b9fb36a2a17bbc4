package commandlog

import "github.com/tandemq/tandemq/core/command"

// A Shortcut is a log that can lend its work to a caller. On a quiet node, waking
// other goroutines takes longer than all the rest of a message's way.
type Shortcut interface {
	// TryApply is Submit on the caller's goroutine, unless the log is busy: then it
	// does nothing. It fills unwoken up to its capacity, and the caller must Flush those.
	TryApply(b command.Batch, unwoken []Flusher) (_ []Flusher, applied bool)
}

// A Flusher is a Receiver that can perform its effects on a caller's goroutine.
type Flusher interface {
	// Keep is Receive, but wakes nobody.
	Keep(effects []command.Effect)
	// Flush performs what was kept, or else wakes the connection. It never blocks.
	Flush()
}
