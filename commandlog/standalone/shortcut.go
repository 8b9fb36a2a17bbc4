package standalone

import (
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
)

// TryApply implements commandlog.Shortcut.
func (l *Log) TryApply(b command.Batch, unwoken []commandlog.Flusher) (_ []commandlog.Flusher, applied bool) {
	if !l.applying.TryLock() {
		return unwoken, false
	}
	defer l.applying.Unlock()
	if l.ended != nil || l.backlogged.Load() || !l.IsEmpty(b.Conn) {
		return unwoken, false
	}
	l.SwapUnwoken(unwoken)
	l.turnLocked(func() error { l.apply(commandlog.Now(), b); return nil })
	if l.ended != nil {
		close(l.broken)
	}
	return l.SwapUnwoken(nil), true
}
