// Package backup makes a copy of a running broker, and a data directory from one.
//
// A backup is a gzip stream, for its checksum, of a tar archive of the store's
// files. It holds what a restart of a standalone node would keep.
//
// This package is not an API.
package backup

import (
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

// label is the gzip comment that marks a backup. The store has the format version.
const label = "TandemQ backup"

// A Source is a log that can export its state, with all that has been confirmed.
type Source interface{ Export(w io.Writer) error }

// Write writes a backup. If it fails, what it has written does not pass Check.
func Write(w io.Writer, from Source) error {
	out, _ := gzip.NewWriterLevel(w, gzip.NoCompression) // the store's files are compressed
	out.Comment = label
	if err := from.Export(out); err != nil {
		return err
	}
	return out.Close()
}

// read lends use the archive, and then checks that all of it was whole.
func read(r io.Reader, use func(archive io.Reader) error) error {
	in, err := gzip.NewReader(r)
	if err != nil || in.Comment != label {
		return errors.New("this is not a TandemQ backup")
	}
	err = use(in)
	if _, damage := io.Copy(io.Discard, in); damage != nil {
		return fmt.Errorf("the backup is damaged or cut short: %w", damage)
	}
	return err
}

// Check reads a backup to its end, and reports whether it is whole.
func Check(r io.Reader) error { return read(r, func(io.Reader) error { return nil }) }

// Restore makes groupDir, which must not exist, a standalone node's. That node
// may then found a cluster. If Restore fails, groupDir is not made.
func Restore(r io.Reader, disk vfs.FS, groupDir string) (err error) {
	if _, err := disk.Stat(groupDir); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, fmt.Errorf("%s already holds a broker's data: restore into an empty data directory", disk.PathDir(groupDir)))
	}
	staging := groupDir + ".restoring"
	defer func() { err = errors.Join(err, disk.RemoveAll(staging)) }()
	state := disk.PathJoin(staging, "state")
	if err := read(r, func(archive io.Reader) error { return storage.Import(disk, state, archive) }); err != nil {
		return err
	}
	if err := leaveCluster(storage.Options{Dir: state, FS: disk}); err != nil {
		return err
	}
	return storage.Replace(disk, groupDir, staging)
}

// leaveCluster deletes what a replica kept about its log.
func leaveCluster(o storage.Options) (err error) {
	s, err := storage.Open(o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	defer storage.Recover(&err)
	var keys [][]byte
	store.Each(s, store.Replica, func(key, _ []byte) { keys = append(keys, key) })
	for _, key := range keys {
		s.Durable().Delete(key)
	}
	return s.Sync()
}
