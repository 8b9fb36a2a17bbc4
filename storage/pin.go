package storage

import (
	"crypto/rand"
	"errors"
	"io"
)

// pinSuffix names the folder, beside the store's, of the images being exported.
const pinSuffix = ".pinned"

// Pin takes an image of the store, with at least what has been flushed, and may run beside the
// store's owner. Call the function that it returns once, to export and remove it;
// the store may be closed by then.
func (s *Store) Pin() (export func(io.Writer) error, err error) {
	disk := s.disk
	dir := disk.PathJoin(s.dir+pinSuffix, rand.Text())
	if err := s.linkImage(dir); err != nil {
		return nil, errors.Join(err, disk.RemoveAll(dir))
	}
	return func(w io.Writer) error { return errors.Join(exportDir(disk, dir, w), disk.RemoveAll(dir)) }, nil
}
