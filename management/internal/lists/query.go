// Package lists filters, sorts and pages lists of JSON documents, as the query
// parameters of RabbitMQ's API ask. This package is not an API.
package lists

import (
	"cmp"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// The sizes of a page.
const (
	DefaultPageSize = 100
	MaxPageSize     = 500
)

// A Query picks from a list. The zero value picks all, in the list's own order.
type Query struct {
	// Name is part of the names to keep, or a regular expression. Case does not count.
	Name  string
	Regex bool
	// Sort is the path of a JSON field, such as message_stats.publish_details.rate.
	Sort    string
	Reverse bool
	// Page counts from 1. If it is 0, there is one page with everything.
	Page, PageSize int
}

// Select applies a query to a list of documents, which it may reorder.
func Select[T any](items []T, q Query) (api.Page[T], error) {
	var fields Fields
	total := len(items)
	items, err := Filter(items, q, func(item *T) string { return KeyOf(fields.Get(item, "name")).text })
	if err != nil {
		return api.Page[T]{}, err
	}
	var keys []Key
	if q.Sort != "" {
		for i := range items {
			keys = append(keys, KeyOf(fields.Get(&items[i], q.Sort)))
		}
	}
	return Paginate(Order(items, keys, q.Reverse), total, q)
}

// Filter keeps, in place, the items whose names the query picks.
func Filter[T any](items []T, q Query, name func(*T) string) ([]T, error) {
	if q.Name == "" {
		return items, nil
	}
	part := strings.ToLower(q.Name)
	matches := func(name string) bool { return strings.Contains(strings.ToLower(name), part) }
	if q.Regex {
		if len(q.Name) > 1024 {
			return nil, refusal.Invalid("the name to look for is %d bytes, and the limit is 1024", len(q.Name))
		}
		pattern, err := regexp.Compile("(?i)" + q.Name)
		if err != nil {
			return nil, refusal.Invalid("the name to look for: %v", err)
		}
		matches = pattern.MatchString
	}
	kept := items[:0]
	for i := range items {
		if matches(name(&items[i])) {
			kept = append(kept, items[i])
		}
	}
	return kept, nil
}

// A Key is a field of an item, as Order compares it.
type Key struct {
	number float64
	text   string
	index  int
}

// KeyOf takes what Fields.Get returns.
func KeyOf(v reflect.Value) Key {
	switch {
	case !v.IsValid():
		return Key{}
	case v.Kind() == reflect.String:
		return Key{text: v.String()}
	case v.CanInt():
		return Key{number: float64(v.Int())}
	case v.CanUint():
		return Key{number: float64(v.Uint())}
	case v.CanFloat():
		return Key{number: v.Float()}
	}
	return Key{text: fmt.Sprint(v.Interface())}
}

// Order sorts items by their keys, if they have any. Equal ones keep their order.
func Order[T any](items []T, keys []Key, reverse bool) []T {
	if keys != nil {
		for i := range keys {
			keys[i].index = i
		}
		slices.SortFunc(keys, func(a, b Key) int {
			return cmp.Or(cmp.Compare(a.number, b.number), strings.Compare(a.text, b.text), a.index-b.index)
		})
		items = Map(keys, func(k Key) T { return items[k.index] })
	}
	if reverse {
		slices.Reverse(items)
	}
	return items
}

// Paginate returns the page that the query asks for. Total counts the items before Filter.
func Paginate[T any](items []T, total int, q Query) (api.Page[T], error) {
	page := api.Page[T]{Items: items, FilteredCount: len(items), TotalCount: total}
	if q.Page != 0 {
		size := cmp.Or(q.PageSize, DefaultPageSize)
		if q.Page < 1 || size < 1 || size > MaxPageSize {
			return page, &api.Error{Status: http.StatusBadRequest, Kind: "invalid_pagination_parameters",
				Reason: fmt.Sprintf("Invalid pagination parameters: page number %d, page size %d; a page has 1 to %d items", q.Page, size, MaxPageSize)}
		}
		page.Page, page.PageSize, page.PageCount = q.Page, size, (len(items)+size-1)/size
		if q.Page > max(page.PageCount, 1) {
			return page, &api.Error{Status: http.StatusBadRequest, Kind: "page_out_of_range",
				Reason: fmt.Sprintf("Page out of range, page: %d page size: %d, len: %d", q.Page, size, len(items))}
		}
		page.Items = items[(q.Page-1)*size : min(q.Page*size, len(items))]
	}
	page.ItemCount = len(page.Items)
	return page, nil
}

// Map converts a list. The result is not nil, so it is written as [].
func Map[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = convert(item)
	}
	return converted
}
