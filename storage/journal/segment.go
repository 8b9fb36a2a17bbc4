package journal

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A record is a header and an entry's data. Numbers are big-endian.
//
//	0      8     12       16      24     32     40      48     49
//	┌──────┬─────┬────────┬───────┬──────┬──────┬───────┬──────┬──────────┐
//	│ salt │ sum │ length │ index │ term │ time │ group │ type │ data ... │
//	└──────┴─────┴────────┴───────┴──────┴──────┴───────┴──────┴──────────┘
//	             └────────────────── covered by sum ──────────────────────┘
//
// A group is the records that were synced together. A segment holds groups, with
// nothing between them, and then a commit marker:
//
//	┌─────────┬─────┬─────────┬───────────────┬─────────────────────────────┐
//	│ group 1 │ ... │ group n │ commit marker │ zeros, or an earlier salt's │
//	└─────────┴─────┴─────────┴───────────────┴─────────────────────────────┘
const (
	sumAt      = 8  // CRC-32C
	lengthAt   = 12 // of the data
	indexAt    = 16
	termAt     = 24
	timeAt     = 32 // in milliseconds since 1970
	groupAt    = 40 // the index of the group's first record
	typeAt     = 48
	headerSize = 49

	nameFormat = "%016x-%016x-%016x.log"
)

// A segment is one file. Its name holds its number, first index and salt.
type segment struct {
	number, first uint64
	// salt is random, and begins each record. Files are reused without being erased,
	// and the salt tells this segment's records from an earlier one's.
	salt uint64
	file vfs.File
	size int64
	// ends has the offset after each record that no later segment overrides.
	ends []int64
}

func (s *segment) name() string { return fmt.Sprintf(nameFormat, s.number, s.first, s.salt) }

func parseName(name string) (*segment, bool) {
	s := new(segment)
	_, err := fmt.Sscanf(name, nameFormat, &s.number, &s.first, &s.salt)
	return s, err == nil
}

// next is the index after the segment's last.
func (s *segment) next() uint64 { return s.first + uint64(len(s.ends)) }

func (s *segment) offset(index uint64) int64 {
	if index == s.first {
		return 0
	}
	return s.ends[index-s.first-1]
}

func checksum(header, data []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum(header[lengthAt:], table), table, data)
}

func (s *segment) appendRecord(dst []byte, e *Entry, group uint64) []byte {
	return append(s.appendHeader(dst, e, group), e.Data...)
}

func (s *segment) appendHeader(dst []byte, e *Entry, group uint64) []byte {
	start := len(dst)
	dst = binary.BigEndian.AppendUint64(dst, s.salt)
	dst = binary.BigEndian.AppendUint64(dst, uint64(len(e.Data))) // its upper half makes room for the sum
	for _, n := range [...]uint64{e.Index, e.Term, uint64(e.At.UnixMilli()), group} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	dst = append(dst, e.Type)
	binary.BigEndian.PutUint32(dst[start+sumAt:], checksum(dst[start:], e.Data))
	return dst
}

// parse reads the record at the start of b, and returns its size, or 0 if there is none.
func (s *segment) parse(b []byte, e *Entry) (size int) {
	if len(b) < headerSize || binary.BigEndian.Uint64(b) != s.salt {
		return 0
	}
	length := binary.BigEndian.Uint32(b[lengthAt:])
	if int64(length) > int64(len(b)-headerSize) {
		return 0
	}
	b = b[:headerSize+int(length)]
	if checksum(b[:headerSize], b[headerSize:]) != binary.BigEndian.Uint32(b[sumAt:]) {
		return 0
	}
	*e = Entry{
		Index: binary.BigEndian.Uint64(b[indexAt:]),
		Term:  binary.BigEndian.Uint64(b[termAt:]),
		At:    time.UnixMilli(int64(binary.BigEndian.Uint64(b[timeAt:]))),
		Type:  b[typeAt],
		Data:  b[headerSize:],
	}
	return len(b)
}

// appendCommitMarker makes the record that is written after a group's sync, and that
// the next group overwrites. It has index 0, which no entry has, and names the next
// group. So scan can tell damage to the last group from a write that a crash tore.
func (s *segment) appendCommitMarker(dst []byte, next uint64) []byte {
	return s.appendRecord(dst, &Entry{}, next)
}

// scan finds the records in the file's content. A crash can tear only the last
// group, so a sound record of a later group shows that a synced one is damaged.
func (s *segment) scan(content []byte) (whole bool) {
	var (
		e   Entry
		end int
	)
	for n := s.parse(content, &e); n > 0 && e.Index == s.next(); n = s.parse(content[end:], &e) {
		end += n
		s.ends = append(s.ends, int64(end))
	}
	salt := binary.BigEndian.AppendUint64(nil, s.salt)
	for rest := content[end:]; ; rest = rest[1:] {
		i := bytes.Index(rest, salt)
		if i < 0 {
			return true
		}
		rest = rest[i:]
		if s.parse(rest, &e) > 0 && binary.BigEndian.Uint64(rest[groupAt:]) > s.next() {
			return false
		}
	}
}
