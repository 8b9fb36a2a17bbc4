// Package dedup remembers which messages have been seen. The keys live in the
// store, so a window of any size takes no memory. This package is not an API.
package dedup

import (
	"crypto/sha256"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

const (
	// Name is the exchange type, and the queue argument, that deduplicates.
	Name = "x-message-deduplication"

	sizeArgument = "x-cache-size"
	ttlArgument  = "x-cache-ttl"
	keyHeader    = "x-deduplication-header"
	defaultSize  = 10_000_000
)

// Limits bound a window, in keys and in time.
type Limits struct {
	Size uint64
	TTL  message.Millis
	// Given says that the declaration names one of them.
	Given bool
}

// ReadLimits reads a declaration's arguments.
func ReadLimits(r *argument.Reader) Limits {
	return Limits{
		Size:  uint64(r.Int(sizeArgument, 1, argument.Max, defaultSize)),
		TTL:   r.Millis(ttlArgument, 1),
		Given: r.Has(sizeArgument) || r.Has(ttlArgument),
	}
}

// A Key identifies a message.
type Key [sha256.Size / 2]byte

// KeyOf returns the key of the message's header or else of its id, if it has one.
func KeyOf(v message.View) (key Key, ok bool) {
	value, ok := v.Header(keyHeader)
	if !ok {
		value, ok = v.Property(message.MessageID)
		if !ok {
			return key, false
		}
	}
	sum := sha256.Sum256([]byte(message.ToText(value)))
	return Key(sum[:len(key)]), true
}

// A Window is the keys that one exchange or queue has seen, oldest first.
type Window struct {
	Records store.Records
	Owner   uint64
	Limits  Limits
	// Holds, if it is set, ends a key's time once it reports false for its mark.
	Holds func(key Key, mark uint64) bool

	first, next, size uint64
}

type entry struct {
	serial, mark uint64
	until        message.Millis
}

func (e *entry) walk(w *codec.Walker) {
	codec.Uint(w, &e.serial)
	codec.Uint(w, &e.mark)
	codec.Int(w, &e.until)
}

// Walk encodes or decodes the window's counters.
func (d *Window) Walk(w *codec.Walker) {
	codec.Uint(w, &d.first)
	codec.Uint(w, &d.next)
	codec.Uint(w, &d.size)
}

// Kinds are the records that a window's owner must sweep when it is deleted.
func Kinds() []store.Kind { return []store.Kind{store.Seen, store.SeenOrder} }

func (d *Window) keyRecord(key Key) []byte { return append(store.Seen.Key(d.Owner), key[:]...) }

func (d *Window) find(key Key) (e entry, ok bool) {
	ok = store.Read(d.Records, d.keyRecord(key), e.walk)
	return e, ok
}

func (d *Window) current(key Key, e entry, now message.Millis) bool {
	return now < e.until && (d.Holds == nil || d.Holds(key, e.mark))
}

// Has reports whether the key is in the window.
func (d *Window) Has(key Key, now message.Millis) bool {
	e, ok := d.find(key)
	return ok && d.current(key, e, now)
}

// Add puts a message's key in the window. Its x-cache-ttl header, if it has one,
// replaces the window's time.
func (d *Window) Add(key Key, v message.View, mark uint64, now message.Millis) {
	ttl := d.Limits.TTL
	if header, ok := v.Header(ttlArgument); ok {
		if n, ok := message.Int(header); ok && n > 0 {
			ttl = message.Millis(n)
		}
	}
	if old, ok := d.find(key); ok {
		d.Records.Delete(store.SeenOrder.Key(d.Owner, old.serial))
		d.size--
	}
	d.push(key, entry{mark: mark, until: now.Add(ttl)})
	d.evict(now)
}

// push stores a key as the newest.
func (d *Window) push(key Key, e entry) {
	e.serial = d.next
	d.Records.Put(d.keyRecord(key), codec.Encode(e.walk))
	d.Records.Put(store.SeenOrder.Key(d.Owner, d.next), key[:])
	d.next++
	d.size++
}

// evict looks at two keys for each one added, so that it keeps up.
func (d *Window) evict(now message.Millis) {
	for range 2 {
		key, e, ok := d.oldest()
		if !ok || d.size <= d.Limits.Size && d.current(key, e, now) {
			return
		}
		d.dropOldest(key)
	}
}

// oldest finds the oldest key, and moves first up to it.
func (d *Window) oldest() (key Key, e entry, ok bool) {
	// A scan would step over the store's traces of deleted keys, so it is the last resort.
	value, ok := d.Records.Get(store.SeenOrder.Key(d.Owner, d.first))
	if !ok {
		found := store.First(d.Records, store.SeenOrder.Key(d.Owner, d.first), store.SeenOrder.Key(d.Owner, d.next), 1)
		if len(found) == 0 {
			return key, e, false
		}
		value = found[0].Value
	}
	key = Key(value)
	e, _ = d.find(key)
	d.first = e.serial
	return key, e, true
}

func (d *Window) dropOldest(key Key) {
	d.Records.Delete(store.SeenOrder.Key(d.Owner, d.first))
	d.Records.Delete(d.keyRecord(key))
	d.first++
	d.size--
}

// Span counts the keys that were added from the oldest one on, those since replaced too.
func (d *Window) Span() uint64 { return d.next - d.first }

// Trim evicts the oldest key if its time is over. Otherwise it makes that key the
// newest, so that the keys behind it get their turn.
func (d *Window) Trim(now message.Millis) {
	key, e, ok := d.oldest()
	if !ok {
		d.first = d.next
		return
	}
	d.dropOldest(key)
	if d.current(key, e, now) {
		d.push(key, e)
	}
}
