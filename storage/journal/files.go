package journal

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A sync is quicker where the file already has blocks. So retired segments are
// kept as spares, and a small write at a file's end is followed by zeros.
const (
	maxSpares   = 6
	spareSuffix = ".spare"
	smallWrite  = 16 << 10
	padding     = 256 << 10

	maxGroup  = 1 << 20
	largeData = 32 << 10
)

func (l *Log) path(name string) string { return l.options.FS.PathJoin(l.options.Dir, name) }

// ErrDamaged reports that an entry which had been synced cannot be read back.
var ErrDamaged = errors.New("is damaged")

func (l *Log) damaged(s *segment, index uint64) error {
	return fmt.Errorf("the file %s %w at entry %d", l.path(s.name()), ErrDamaged, index)
}

func (l *Log) load() error {
	names, err := l.options.FS.List(l.options.Dir)
	if err != nil {
		return err
	}
	slices.Sort(names)
	var content []byte
	for _, name := range names {
		if strings.HasSuffix(name, spareSuffix) {
			l.spares = append(l.spares, name)
		} else if s, ok := parseName(name); ok {
			if content, err = l.loadSegment(s, content); err != nil {
				return err
			}
		}
	}
	l.synced = l.last
	return l.dir.Sync()
}

func (l *Log) loadSegment(s *segment, buffer []byte) ([]byte, error) {
	if n := len(l.segments); n > 0 && s.first > l.last+1 {
		return nil, l.damaged(l.segments[n-1], l.last+1)
	}
	if err := l.openFile(s); err != nil {
		return nil, err
	}
	if len(l.segments) == 0 || s.first < l.first {
		l.first = s.first
	}
	l.add(s)
	buffer = slices.Grow(buffer[:0], int(s.size))[:s.size]
	if _, err := io.ReadFull(io.NewSectionReader(s.file, 0, s.size), buffer); err != nil {
		return nil, err
	}
	if !s.scan(buffer) {
		return nil, l.damaged(s, s.next())
	}
	l.last = s.next() - 1
	// A process that was killed may have left records that only the kernel has.
	return buffer, s.file.SyncData()
}

func (l *Log) openFile(s *segment) (err error) {
	if s.file, err = l.options.FS.OpenReadWrite(l.path(s.name()), vfs.WriteCategoryUnspecified); err != nil {
		return err
	}
	info, err := s.file.Stat()
	if err != nil {
		return errors.Join(err, s.file.Close())
	}
	s.size = info.Size()
	return nil
}

func (l *Log) add(s *segment) {
	for _, earlier := range l.segments {
		if earlier.next() > s.first {
			earlier.ends = earlier.ends[:max(s.first, earlier.first)-earlier.first]
		}
	}
	l.segments, l.number = append(l.segments, s), s.number
}

// roll starts a segment. It calls alongside while it holds l.mu, so that readers see
// the new segment and that function's changes together.
func (l *Log) roll(first uint64, alongside func()) error {
	var salt [8]byte
	_, _ = rand.Read(salt[:])
	l.mu.Lock()
	s, spare := &segment{number: l.number + 1, first: first, salt: binary.BigEndian.Uint64(salt[:])}, ""
	if len(l.spares) > 0 {
		spare, l.spares = l.spares[0], l.spares[1:]
	}
	l.mu.Unlock()
	if spare != "" {
		if err := l.options.FS.Rename(l.path(spare), l.path(s.name())); err != nil {
			return err
		}
	}
	if err := l.openFile(s); err != nil {
		return err
	}
	if err := l.dir.Sync(); err != nil {
		return errors.Join(err, s.file.Close())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.add(s)
	l.tail = s
	alongside()
	return nil
}

// retire removes the oldest segment again and again, while spent returns true for
// it. spent runs under l.mu. Each removal is synced, so that a crash leaves no gap.
func (l *Log) retire(spent func(*segment) bool) error {
	l.retiring.Lock()
	defer l.retiring.Unlock()
	for {
		l.mu.Lock()
		if len(l.segments) == 0 || !spent(l.segments[0]) {
			l.mu.Unlock()
			return nil
		}
		s, keep := l.segments[0], len(l.spares) < maxSpares && l.segments[0].size <= l.options.SegmentSize*5/4
		l.segments = slices.Delete(l.segments, 0, 1)
		l.mu.Unlock()
		if err := l.remove(s, keep); err != nil {
			return l.fail(fmt.Errorf("cannot trim the log: %w", err))
		}
	}
}

func (l *Log) remove(s *segment, keep bool) error {
	l.reading.Lock()
	err := s.file.Close()
	l.reading.Unlock()
	if err != nil {
		return err
	}
	if !keep {
		return errors.Join(l.options.FS.Remove(l.path(s.name())), l.dir.Sync())
	}
	spare := s.name() + spareSuffix
	if err := errors.Join(l.options.FS.Rename(l.path(s.name()), l.path(spare)), l.dir.Sync()); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.spares = append(l.spares, spare)
	return nil
}

func (l *Log) writeLoop() {
	for range l.wake {
		for group := l.nextGroup(); len(group) > 0; group = l.nextGroup() {
			_ = l.fail(l.write(group))
		}
	}
}

func (l *Log) nextGroup() []*Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil || l.synced == l.last {
		return nil
	}
	l.writingSince = time.Now()
	unsynced := l.recent[uint64(len(l.recent))-(l.last-l.synced):]
	n := 0
	for size := 0; n < len(unsynced) && size < min(maxGroup, int(l.options.SegmentSize)); n++ {
		size += len(unsynced[n].Data)
	}
	return unsynced[:n]
}

func (l *Log) write(group []*Entry) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if err := l.writeRecords(group); err != nil {
		return fmt.Errorf("cannot write the log: %w", err)
	}
	return nil
}

func (l *Log) writeRecords(group []*Entry) error {
	first := group[0].Index
	if l.tail == nil || l.tail.offset(first) >= l.options.SegmentSize {
		if err := l.roll(first, func() {}); err != nil {
			return err
		}
	}
	s := l.tail
	start := s.offset(first)
	end, err := l.writeData(s, start, group)
	if err != nil {
		return err
	}
	size := end + headerSize
	if size > s.size && end-start < smallWrite {
		size = max(size, min(end+padding, l.options.SegmentSize))
		if _, err := s.file.WriteAt(make([]byte, size-end), end); err != nil {
			return err
		}
	}
	if err := s.file.SyncData(); err != nil {
		return err
	}
	if _, err := s.file.WriteAt(s.appendCommitMarker(l.buffer[:0], first+uint64(len(group))), end); err != nil {
		return err
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	s.size = max(s.size, size)
	for _, e := range group {
		start += int64(headerSize + len(e.Data))
		s.ends = append(s.ends, start)
	}
	l.synced, l.writingSince = s.next()-1, time.Time{}
	l.last = max(l.last, l.synced)
	for l.recentBytes > cacheBytes && l.recent[0].Index <= l.synced {
		l.recentBytes -= entryOverhead + len(l.recent[0].Data)
		l.recent[0], l.recent = nil, l.recent[1:]
	}
	l.announce()
	return nil
}

// writeData gathers small records, and writes a large one's data from where it is.
func (l *Log) writeData(s *segment, at int64, group []*Entry) (end int64, err error) {
	put := func(data []byte) {
		if err == nil && len(data) > 0 {
			_, err = s.file.WriteAt(data, at)
			at += int64(len(data))
		}
	}
	out := l.buffer[:0]
	for _, e := range group {
		if len(e.Data) < largeData {
			out = s.appendRecord(out, e, group[0].Index)
			continue
		}
		out = s.appendHeader(out, e, group[0].Index)
		put(out)
		put(e.Data)
		out = out[:0]
	}
	put(out)
	l.buffer = out
	return at, err
}
