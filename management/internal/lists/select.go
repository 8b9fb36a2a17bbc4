package lists

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// A Picker applies a query to lists of one type.
type Picker[T any] struct {
	Query
	NameOf func(*T) string
	// KeyOf is nil unless the query sorts.
	KeyOf func(*T) Key
	// OwnOrder, unless it is nil, gives the list's own order, in which the items do not come.
	OwnOrder func(*T) string
}

// ByFields returns the picker of documents, whose fields the query names.
func ByFields[T any](q Query) Picker[T] {
	var fields Fields
	p := Picker[T]{Query: q, NameOf: func(item *T) string { return KeyOf(fields.Get(item, "name")).text }}
	if q.Sort != "" {
		p.KeyOf = func(item *T) Key { return KeyOf(fields.Get(item, q.Sort)) }
	}
	return p
}

func (p Picker[T]) reorders() bool { return p.KeyOf != nil || p.OwnOrder != nil || p.Reverse }

// filter keeps the items whose names are picked, and counts all in total. The list's
// own refusal, such as for want of a right, comes before that of the query.
func (p Picker[T]) filter(ctx context.Context, items Items[T], total *int) Items[T] {
	return func(yield func(*T, error) bool) {
		matches, badName := p.matcher()
		_, badPage := p.checkPage()
		bad := cmp.Or(badName, badPage)
		for item, err := range items {
			if err == nil {
				err = cmp.Or(bad, refusal.Unavailable(pace.Work(ctx)))
			}
			if err != nil {
				yield(nil, err)
				return
			}
			*total++
			if (matches == nil || matches(p.NameOf(item))) && !yield(item, nil) {
				return
			}
		}
		if bad != nil {
			yield(nil, bad)
		}
	}
}

// Stream applies a query that asks for no page. It holds the items only if it must sort them.
func (p Picker[T]) Stream(ctx context.Context, items Items[T]) Items[T] {
	items = p.filter(ctx, items, new(int))
	if !p.reorders() {
		return items
	}
	return func(yield func(*T, error) bool) {
		sorted, _, err := p.best(ctx, items, math.MaxInt)
		if err != nil {
			yield(nil, err)
			return
		}
		for _, r := range sorted {
			if !yield(r.item, nil) {
				return
			}
		}
	}
}

// Select returns the page that the query asks for. It holds only that page, or
// if it must sort, twice the items up to that page's end.
func (p Picker[T]) Select(ctx context.Context, items Items[T]) (page api.Page[T], err error) {
	size, _ := p.checkPage() // filter refuses it
	first, end := 0, math.MaxInt
	if size > 0 {
		end = min(p.Page, math.MaxInt/MaxPageSize) * size
		first = end - size
	}
	items = p.filter(ctx, items, &page.TotalCount)
	if p.reorders() {
		var sorted []ranked[T]
		sorted, page.FilteredCount, err = p.best(ctx, items, end)
		page.Items = Map(sorted[min(first, len(sorted)):], func(r ranked[T]) T { return *r.item })
	} else {
		page.Items, err = Collect(ctx, Keep(items, func(*T) bool {
			page.FilteredCount++
			return first < page.FilteredCount && page.FilteredCount <= end
		}))
	}
	page.ItemCount = len(page.Items)
	if err != nil || size == 0 {
		return page, err
	}
	page.Page, page.PageSize, page.PageCount = p.Page, size, (page.FilteredCount+size-1)/size
	if p.Page > max(page.PageCount, 1) {
		return page, &api.Error{Status: http.StatusBadRequest, Kind: "page_out_of_range",
			Reason: fmt.Sprintf("Page out of range, page: %d page size: %d, len: %d", p.Page, size, page.FilteredCount)}
	}
	return page, nil
}

// A ranked is an item with all that decides its place. Equal ones keep their order.
type ranked[T any] struct {
	key   Key
	own   string
	index int
	item  *T
}

func (p Picker[T]) compare(a, b ranked[T]) int {
	order := cmp.Or(cmp.Compare(a.key.number, b.key.number), strings.Compare(a.key.text, b.key.text), strings.Compare(a.own, b.own), a.index-b.index)
	if p.Reverse {
		return -order
	}
	return order
}

// best returns the first n of the items in the query's order, and counts all.
func (p Picker[T]) best(ctx context.Context, items Items[T], n int) (kept []ranked[T], count int, _ error) {
	trimmed := false // kept[n-1] is the last that may yet be needed
	for item, err := range items {
		if err != nil {
			return nil, 0, err
		}
		r := ranked[T]{index: count}
		count++
		if p.KeyOf != nil {
			r.key = p.KeyOf(item)
		}
		if p.OwnOrder != nil {
			r.own = p.OwnOrder(item)
		}
		if trimmed && p.compare(r, kept[n-1]) > 0 {
			continue
		}
		if !trimmed {
			pace.Hold(ctx, sizeOf[T]()+sizeOf[ranked[T]]()+len(r.key.text))
		}
		r.item = new(*item)
		kept = append(kept, r)
		if len(kept)/2 >= n {
			slices.SortFunc(kept, p.compare)
			kept, trimmed = kept[:n], true
		}
	}
	slices.SortFunc(kept, p.compare)
	return kept[:min(n, len(kept))], count, nil
}
