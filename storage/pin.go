package storage

import (
	"crypto/rand"
	"errors"
	"io"
)

// pinSuffix names the folder, beside the store's, of the copies being exported.
const pinSuffix = ".pinned"

// Pin settles a standalone store, takes a checkpoint, and returns a function that exports and removes it.
// Call that once, on any goroutine; the store may be closed by then.
func (s *Store) Pin() (export func(io.Writer) error, err error) {
	disk := s.disk
	dir := disk.PathJoin(s.dir+pinSuffix, rand.Text())
	if err := s.Settle(); err != nil {
		return nil, err
	}
	if err := s.Checkpoint(dir); err != nil {
		return nil, errors.Join(err, disk.RemoveAll(dir))
	}
	return func(w io.Writer) error { return errors.Join(Export(disk, dir, w), disk.RemoveAll(dir)) }, nil
}
