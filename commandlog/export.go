package commandlog

import (
	"cmp"
	"io"

	"github.com/tandemq/tandemq/core/broker"
)

// Export writes an image of the store, with all that has been confirmed.
func (l *Standalone) Export(w io.Writer) error {
	var (
		export func(io.Writer) error
		pinErr error
	)
	// Pinning between commands keeps the store from closing meanwhile.
	if err := l.Read(func(*broker.Machine) { export, pinErr = l.store.Pin() }); err != nil || pinErr != nil {
		return cmp.Or(err, pinErr)
	}
	return export(w)
}
