package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/shrink"
	"github.com/tandemq/tandemq/core/store"
)

// receipts has the verdicts of the publishes that a link's client has not settled, by key.
type receipts struct {
	shrink.Map[string, command.Verdict]
	bytes int
	// owner is the id under which each has a record of its own. It passes from channel to
	// channel with the link, so a resume writes none. If it is 0, the link's record has them all.
	owner uint64
}

// fewReceipts is how many records are deleted at once. More are left to a sweep.
const fewReceipts = 64

func (r *receipts) sorted() (list []command.Receipt) {
	for _, key := range slices.Sorted(r.Keys()) {
		list = append(list, command.Receipt{Key: key, Verdict: r.Get(key)})
	}
	return list
}

// walk covers those that are in the link's record.
func (r *receipts) walk(w *codec.Walker) {
	var list []command.Receipt
	if r.owner == 0 {
		list = r.sorted()
	}
	codec.List(w, &list, func(each *command.Receipt) {
		w.String(&each.Key)
		codec.Uint(w, &each.Verdict)
		if w.Reading() {
			r.add(each.Key, each.Verdict)
		}
	})
}

// add returns the bytes by which they have grown.
func (r *receipts) add(key string, v command.Verdict) (bytes int) {
	if r.Get(key) == 0 {
		bytes = bytesPerReceipt + len(key)
	}
	r.Put(key, v)
	r.bytes += bytes
	return bytes
}

func (r *receipts) recordKey(key string) []byte { return append(store.Receipt.Key(r.owner), key...) }

// storesReceipts reports whether each of a link's receipts has a record.
func (m *Machine) storesReceipts(l *link) bool {
	return l.receipts.owner != 0 && (l.spec.Durable || m.replicated)
}

func (m *Machine) setReceipt(l *link, key string, v command.Verdict) {
	grown := l.receipts.add(key, v)
	l.grow(grown)
	if !m.storesReceipts(l) {
		return
	}
	records := store.Space(m.env.Store, l.spec.Durable)
	value := codec.Encode(func(w *codec.Walker) { codec.Uint(w, &v) })
	if grown > 0 {
		records.Insert(l.receipts.recordKey(key), value)
	} else {
		records.Put(l.receipts.recordKey(key), value)
	}
}

func (m *Machine) deleteReceipt(l *link, key string) {
	r := &l.receipts
	if r.Get(key) == 0 {
		return
	}
	r.Delete(key)
	r.bytes -= bytesPerReceipt + len(key)
	l.grow(-bytesPerReceipt - len(key))
	if m.storesReceipts(l) {
		store.Forget(m.env.Store, l.spec.Durable, r.recordKey(key))
	}
}

// discardReceipts leaves a link with no receipts, and no owner for new ones.
func (m *Machine) discardReceipts(l *link) {
	r := &l.receipts
	switch {
	case !m.storesReceipts(l):
	case r.Len() > fewReceipts:
		m.env.Discard(r.owner, l.spec.Durable, store.Receipt)
	default:
		m.env.Charge(r.Len())
		for key := range r.Keys() {
			store.Forget(m.env.Store, l.spec.Durable, r.recordKey(key))
		}
	}
	l.grow(-r.bytes)
	*r = receipts{}
}

// replaceReceipts costs in proportion to the new ones, however many the link had.
func (m *Machine) replaceReceipts(l *link, list []command.Receipt) {
	m.discardReceipts(l)
	if l.extended {
		l.receipts.owner = m.env.NewID()
	}
	m.env.Charge(2 * len(list))
	for _, each := range list {
		m.setReceipt(l, each.Key, each.Verdict)
	}
}

// inheritReceipts gives a new link the receipts of the one that it resumes, and returns them.
func (m *Machine) inheritReceipts(l, old *link) []command.Receipt {
	list := old.receipts.sorted()
	m.env.Charge(len(list))
	hasOwner := old.receipts.owner != 0
	if hasOwner != l.extended || hasOwner && old.spec.Durable != l.spec.Durable {
		m.replaceReceipts(l, list) // their records are elsewhere
		return list
	}
	old.grow(-old.receipts.bytes)
	l.receipts, old.receipts = old.receipts, receipts{}
	return list
}

func (l *loader) loadReceipts(of *link) {
	r := &of.receipts
	if r.owner == 0 {
		return
	}
	prefix := store.Receipt.Key(r.owner)
	store.Space(l.env.Store, of.spec.Durable).Scan(prefix, store.Receipt.Key(r.owner+1), func(key, value []byte) bool {
		var v command.Verdict
		store.Decode(key, value, func(w *codec.Walker) { codec.Uint(w, &v) })
		r.add(string(key[len(prefix):]), v)
		return true
	})
}
