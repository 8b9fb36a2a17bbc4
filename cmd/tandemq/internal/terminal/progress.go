package terminal

import (
	"fmt"
	"os"
	"time"
)

const redrawEvery = 100 * time.Millisecond

// Progress is one line on standard error that is redrawn, if that is a terminal.
// The zero value is ready.
type Progress struct{ drawn time.Time }

// Show replaces the line, unless it has only just been drawn.
func (p *Progress) Show(format string, args ...any) {
	if time.Since(p.drawn) >= redrawEvery && Is(os.Stderr) {
		p.drawn = time.Now()
		fmt.Fprintf(os.Stderr, "\r%s\x1b[K", Escape(fmt.Sprintf(format, args...), ""))
	}
}

// Clear removes the line.
func (p *Progress) Clear() {
	if !p.drawn.IsZero() {
		p.drawn = time.Time{}
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
