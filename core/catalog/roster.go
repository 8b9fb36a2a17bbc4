package catalog

// A roster is a list with at most one item for each key, in the order in which they
// were last set. Setting or removing one does not copy the list.
type roster[K comparable, T any] struct {
	// entries only grows at its end, so a part of it may be handed out. An entry
	// counts only if places names it.
	entries []T
	places  map[K]int
	keyOf   func(*T) K
}

func (r *roster[K, T]) get(key K) (item T, found bool) {
	place, found := r.places[key]
	if found {
		item = r.entries[place]
	}
	return item, found
}

func (r *roster[K, T]) set(item T) (found bool) {
	key := r.keyOf(&item)
	found = r.remove(key)
	if r.places == nil {
		r.places = map[K]int{}
	}
	r.places[key] = len(r.entries)
	r.entries = append(r.entries, item)
	return found
}

func (r *roster[K, T]) remove(key K) (found bool) {
	_, found = r.places[key]
	delete(r.places, key)
	if len(r.entries) > 2*len(r.places) {
		r.compact()
	}
	return found
}

// list is never modified.
func (r *roster[K, T]) list() []T {
	if len(r.entries) > len(r.places) {
		r.compact()
	}
	return r.entries[:len(r.entries):len(r.entries)]
}

func (r *roster[K, T]) compact() {
	if len(r.places) == 0 {
		r.entries, r.places = nil, nil
		return
	}
	counts := make([]bool, len(r.entries))
	for _, place := range r.places {
		counts[place] = true
	}
	kept := make([]T, 0, len(r.places))
	for i := range r.entries {
		if !counts[i] {
			continue
		}
		if i != len(kept) {
			r.places[r.keyOf(&r.entries[i])] = len(kept)
		}
		kept = append(kept, r.entries[i])
	}
	r.entries = kept
}
