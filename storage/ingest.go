package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// ingestSuffix names the folder, beside the store's, of the tables being written.
const ingestSuffix = ".ingest"

// ingest writes a checkpoint as tables, which Pebble then takes over all at once. Unlike
// a batch, that needs no copy of the checkpoint in memory, and has no limit of size.
// The checkpoint must be in order, and is durable when ingest returns.
func (s *Store) ingest(cp *checkpoint, journalMark []byte) (err error) {
	// Tables can pass the memtable, so earlier checkpoints must be durable first.
	if err := s.Flush(); err != nil {
		return err
	}
	out := &tableWriter{store: s, dir: s.dir + ingestSuffix, spans: cp.deletedSpans()}
	slices.SortFunc(out.spans, func(a, b pebble.KeyRange) int { return bytes.Compare(a.Start, b.Start) })
	if err := MakeDir(s.disk, out.dir); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.disk.RemoveAll(out.dir)) }()

	out.addSpace(cp.changeSet, true)
	if journalMark != nil {
		out.set([]byte(journalKey), journalMark)
	}
	out.addSpace(cp.changeSet, false)
	if err := out.finish(); err != nil {
		return err
	}
	return cmp.Or(s.db.Ingest(context.Background(), out.paths), s.failStop.err())
}

// A tableWriter takes keys in order, and writes tables that do not overlap.
type tableWriter struct {
	store *Store
	dir   string
	// spans are the range deletes that no table has yet, and spanEnd ends the last that one has.
	spans   []pebble.KeyRange
	spanEnd []byte

	table *sstable.Writer // nil between two
	size  int             // of that table's keys and values
	paths []string
	err   error
}

func (t *tableWriter) addSpace(set *changeSet, durable bool) {
	var (
		key, value []byte
		heads      headEncoder
	)
	for w := range set.writes(durable) {
		if w.message != nil {
			key = w.lane.key(key[:0], durable, w.seq)
			value = append(append(value[:0], heads.encode(w.message)...), w.message.Data...)
			t.set(key, value)
			continue
		}
		for seq := w.seq; seq < w.seq+w.count; seq++ {
			key = w.lane.key(key[:0], durable, seq)
			t.delete(key)
		}
	}
	for _, c := range set.changes {
		if c.space != spaceOf(durable) {
			continue
		}
		key = recordKey(key[:0], c.space, c.key)
		if c.deleted {
			t.delete(key)
		} else {
			t.set(key, c.value)
		}
	}
}

func (t *tableWriter) set(key, value []byte) {
	if t.reach(key) {
		t.size += len(key) + len(value)
		t.err = t.table.Set(key, value)
	}
}

func (t *tableWriter) delete(key []byte) {
	if t.reach(key) {
		t.size += len(key)
		t.err = t.table.Delete(key)
	}
}

// reach adds the range deletes that begin by key, and reports whether a table is ready for it.
func (t *tableWriter) reach(key []byte) bool {
	for len(t.spans) > 0 && bytes.Compare(t.spans[0].Start, key) <= 0 {
		t.addSpan()
	}
	return t.open(key)
}

func (t *tableWriter) addSpan() {
	span := t.spans[0]
	t.spans = t.spans[1:]
	if t.open(span.Start) {
		t.spanEnd = span.End
		t.err = t.table.DeleteRange(span.Start, span.End)
	}
}

// open makes a table ready for key. A full table is closed first, unless a range delete in it covers key.
func (t *tableWriter) open(key []byte) bool {
	if t.size >= t.store.sizes.table && bytes.Compare(key, t.spanEnd) >= 0 {
		t.close()
	}
	if t.table != nil || t.err != nil {
		return t.err == nil
	}
	s := t.store
	path := s.disk.PathJoin(t.dir, strconv.Itoa(len(t.paths))+".sst")
	file, err := s.disk.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		t.err = err
		return false
	}
	t.paths = append(t.paths, path)
	t.table = sstable.NewWriter(objstorageprovider.NewFileWritable(file), s.tableOptions)
	return true
}

func (t *tableWriter) close() {
	if t.table != nil {
		t.err = cmp.Or(t.err, t.table.Close())
		t.table, t.size = nil, 0
	}
}

func (t *tableWriter) finish() error {
	for len(t.spans) > 0 {
		t.addSpan()
	}
	t.close()
	return t.err
}
