package storage

import (
	"archive/tar"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// linkImage makes dir an image: a store of its own, which shares this one's files by
// hard links. Pebble calls that a Checkpoint, which is not the checkpoint of this package.
func (s *Store) linkImage(dir string) (err error) {
	defer Recover(&err)
	return cmp.Or(s.db.Checkpoint(dir), s.failStop.err())
}

// exportDir writes the files of an image as a tar archive.
func exportDir(disk vfs.FS, dir string, w io.Writer) error {
	names, err := disk.List(dir)
	if err != nil {
		return err
	}
	archive := tar.NewWriter(w)
	for _, name := range names {
		if err := exportFile(disk, disk.PathJoin(dir, name), archive); err != nil {
			return err
		}
	}
	return archive.Close()
}

func exportFile(disk vfs.FS, path string, archive *tar.Writer) error {
	f, err := disk.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(&tar.Header{Name: disk.PathBase(path), Size: info.Size(), Mode: 0o600}); err != nil {
		return err
	}
	_, err = io.Copy(archive, f)
	return err
}

// Import makes dir hold what was exported and nothing else, synced.
func Import(disk vfs.FS, dir string, r io.Reader) error {
	if err := errors.Join(disk.RemoveAll(dir), MakeDir(disk, dir)); err != nil {
		return err
	}
	for archive := tar.NewReader(r); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return syncDir(disk, dir)
		} else if err != nil {
			return err
		}
		if !filepath.IsLocal(header.Name) || filepath.Base(header.Name) != header.Name {
			return fmt.Errorf("a store has no file named %q", header.Name)
		}
		f, err := disk.Create(disk.PathJoin(dir, header.Name), vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		_, err = io.Copy(f, archive)
		if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
			return err
		}
	}
}

func syncDir(disk vfs.FS, dir string) error {
	f, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

const replacementSuffix = ".new"

// Replace puts the closed store in from in the place of the closed store in dir.
// After a crash, FinishReplace leaves one of the two whole in dir.
func Replace(disk vfs.FS, dir, from string) error {
	if err := disk.Rename(from, dir+replacementSuffix); err != nil {
		return err
	}
	return FinishReplace(disk, dir)
}

// FinishReplace completes a Replace of dir, if one was cut short.
func FinishReplace(disk vfs.FS, dir string) error {
	if _, err := disk.Stat(dir + replacementSuffix); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	parent := disk.PathDir(dir)
	if err := syncDir(disk, parent); err != nil {
		return err
	}
	if err := disk.RemoveAll(dir); err != nil {
		return err
	}
	if err := disk.Rename(dir+replacementSuffix, dir); err != nil {
		return err
	}
	return syncDir(disk, parent)
}

// Digest pins what has been committed, and returns a function that hashes it.
// Call that once, on any goroutine, and let it end before the store is closed.
func (s *Store) Digest() func(context.Context) ([]byte, error) {
	it, err := s.db.NewIter(&pebble.IterOptions{})
	if err != nil {
		fail("cannot read the store", err)
	}
	return func(ctx context.Context) (sum []byte, err error) {
		defer func() { err = errors.Join(err, it.Close(), ctx.Err()) }()
		defer Recover(&err)
		hash := sha256.New()
		var length [8]byte
		for valid := it.First(); valid && ctx.Err() == nil; valid = it.Next() {
			for _, field := range [...][]byte{it.Key(), valueAt(it)} {
				hash.Write(binary.BigEndian.AppendUint64(length[:0], uint64(len(field))))
				hash.Write(field)
			}
		}
		return hash.Sum(nil), nil
	}
}
