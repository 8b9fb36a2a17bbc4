package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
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
	items, err := filter(items, q, func(item *T) string { return keyOf(fields.Get(item, "name")).text })
	if err != nil {
		return api.Page[T]{}, err
	}
	var keys []sortKey
	if q.Sort != "" {
		for i := range items {
			keys = append(keys, keyOf(fields.Get(&items[i], q.Sort)))
		}
	}
	return paginate(order(items, keys, q.Reverse), total, q)
}

func filter[T any](items []T, q Query, name func(*T) string) ([]T, error) {
	if q.Name == "" {
		return items, nil
	}
	part := strings.ToLower(q.Name)
	matches := func(name string) bool { return strings.Contains(strings.ToLower(name), part) }
	if q.Regex {
		if len(q.Name) > 1024 {
			return nil, invalid("the name to look for is %d bytes, and the limit is 1024", len(q.Name))
		}
		pattern, err := regexp.Compile("(?i)" + q.Name)
		if err != nil {
			return nil, invalid("the name to look for: %v", err)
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

type sortKey struct {
	number float64
	text   string
	index  int
}

func keyOf(v reflect.Value) sortKey {
	switch {
	case !v.IsValid():
		return sortKey{}
	case v.Kind() == reflect.String:
		return sortKey{text: v.String()}
	case v.CanInt():
		return sortKey{number: float64(v.Int())}
	case v.CanUint():
		return sortKey{number: float64(v.Uint())}
	case v.CanFloat():
		return sortKey{number: v.Float()}
	}
	return sortKey{text: fmt.Sprint(v.Interface())}
}

// order sorts items by their keys, if they have any. Equal ones keep their order.
func order[T any](items []T, keys []sortKey, reverse bool) []T {
	if keys != nil {
		for i := range keys {
			keys[i].index = i
		}
		slices.SortFunc(keys, func(a, b sortKey) int {
			return cmp.Or(cmp.Compare(a.number, b.number), strings.Compare(a.text, b.text), a.index-b.index)
		})
		items = each(keys, func(k sortKey) T { return items[k.index] })
	}
	if reverse {
		slices.Reverse(items)
	}
	return items
}

func paginate[T any](items []T, total int, q Query) (api.Page[T], error) {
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

// Fields finds the parts of documents by their JSON names. Its zero value is ready.
type Fields struct {
	indexes map[reflect.Type]map[string][]int
}

// Get follows a path with dots. The result is not valid if there is nothing there.
func (f *Fields) Get(document any, path string) reflect.Value {
	v := reflect.ValueOf(document)
	for name := range strings.SplitSeq(path, ".") {
		switch v = inside(v); v.Kind() {
		case reflect.Struct:
			index := f.of(v.Type())[name]
			if index == nil {
				return reflect.Value{}
			}
			v = v.FieldByIndex(index)
		case reflect.Map:
			v = v.MapIndex(reflect.ValueOf(name))
		default:
			return reflect.Value{}
		}
	}
	return inside(v)
}

func inside(v reflect.Value) reflect.Value {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return v
}

func (f *Fields) of(t reflect.Type) map[string][]int {
	if f.indexes == nil {
		f.indexes = map[reflect.Type]map[string][]int{}
	}
	if f.indexes[t] == nil {
		f.indexes[t] = map[string][]int{}
		for _, field := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
				f.indexes[t][name] = field.Index
			}
		}
	}
	return f.indexes[t]
}

func compareNames(vhost, name, otherVHost, otherName string) int {
	if vhost != otherVHost {
		return strings.Compare(vhost, otherVHost)
	}
	return strings.Compare(name, otherName)
}
