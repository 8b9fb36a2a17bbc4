// Package backup makes a copy of a running broker, and a data directory from one.
//
// A backup is a gzip stream, for its checksum, of a tar archive of the store's
// files. Its header has the level, and so has the store.
// It holds what a restart of a standalone node would keep.
//
// This package is not an API.
package backup

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

// marker is the gzip comment that marks a backup.
const marker = "TandemQ backup"

// levelField starts the gzip subfield whose one byte is the level: its id, and its length.
// The first release's backups have none.
const levelField = "TQ\x01\x00"

// A Source is a log that can export its state, with all that has been confirmed.
type Source interface {
	Export(w io.Writer) error
	Level() level.Level
}

// Write writes a backup. If it fails, what it has written does not pass Check.
func Write(w io.Writer, from Source) error {
	out, _ := gzip.NewWriterLevel(w, gzip.NoCompression) // the store's files are compressed
	out.Comment = marker
	out.Extra = append([]byte(levelField), byte(from.Level()))
	if err := from.Export(out); err != nil {
		return err
	}
	return out.Close()
}

// An archive reads what follows a backup's header.
type archive struct {
	*gzip.Reader
	file *bufio.Reader
}

// open reads a backup's header.
func open(r io.Reader) (archive, level.Level, error) {
	file := bufio.NewReader(r)
	in, err := gzip.NewReader(file)
	if err != nil || in.Comment != marker {
		return archive{}, 0, errors.New("this is not a TandemQ backup: if it was compressed or encrypted afterwards, undo that first")
	}
	in.Multistream(false) // so that finish notices a second backup
	at := level.First
	field, ok := bytes.CutPrefix(in.Extra, []byte(levelField))
	if ok && len(field) > 0 {
		at = level.Level(field[0])
	}
	return archive{in, file}, at, nil
}

// finish reads the rest of an archive, and checks that all of it was whole, and that nothing follows.
func (a archive) finish() error {
	if _, err := io.Copy(io.Discard, a); err != nil {
		return fmt.Errorf("the backup is damaged or cut short: %w", err)
	}
	_, err := a.file.ReadByte()
	if errors.Is(err, io.EOF) {
		return nil
	}
	return cmp.Or(err, errors.New("the backup is damaged: more data follows its end, as when a second backup is appended to the file"))
}

// Check reads a backup to its end, reports whether it is whole, and returns its level.
func Check(r io.Reader) (level.Level, error) {
	in, at, err := open(r)
	if err != nil {
		return 0, err
	}
	return at, in.finish()
}

// Restore makes groupDir, which must not exist, a standalone node's, and returns its
// level. That node may then found a cluster. If Restore fails, groupDir is not made.
func Restore(r io.Reader, disk vfs.FS, groupDir string) (at level.Level, err error) {
	dataDir := disk.PathDir(groupDir)
	if _, err := disk.Stat(groupDir); !errors.Is(err, fs.ErrNotExist) {
		return 0, cmp.Or(err, fmt.Errorf("%s already holds a broker's data: restore into an empty data directory", dataDir))
	}
	in, at, err := open(r)
	if err != nil {
		return 0, err
	}
	if err := level.Check(int(at)); err != nil {
		return 0, fmt.Errorf("cannot restore the backup: %w", err)
	}
	if err := storage.MakePrivateDir(disk, dataDir); err != nil {
		return 0, err
	}
	staging := groupDir + ".restoring"
	defer func() { err = errors.Join(err, disk.RemoveAll(staging)) }()
	state := disk.PathJoin(staging, "state")
	imported := storage.Import(disk, state, in)
	if err := cmp.Or(in.finish(), imported); err != nil {
		return 0, err
	}
	if err := leaveCluster(storage.Options{Dir: state, FS: disk}); err != nil {
		return 0, err
	}
	return at, storage.Replace(disk, groupDir, staging)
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
