// Package lists filters, sorts and pages lists of JSON documents, as the query
// parameters of RabbitMQ's API ask. This package is not an API.
package lists

import (
	"cmp"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"regexp/syntax"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// The sizes of a page.
const (
	DefaultPageSize = 100
	MaxPageSize     = 500
)

// The bounds of a regular expression.
const (
	maxPatternBytes = 1024
	maxPatternSize  = 10_000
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

// matcher returns nil if the query keeps every name.
func (q Query) matcher() (func(name string) bool, error) {
	switch {
	case q.Name == "":
		return nil, nil
	case !q.Regex:
		part := strings.ToLower(q.Name)
		return func(name string) bool { return strings.Contains(strings.ToLower(name), part) }, nil
	case len(q.Name) > maxPatternBytes:
		return nil, refusal.Invalid("the name to look for is %d bytes, and the limit is %d", len(q.Name), maxPatternBytes)
	}
	parsed, err := syntax.Parse("(?i)"+q.Name, syntax.Perl)
	if err != nil {
		return nil, refusal.Invalid("the name to look for: %v", err)
	}
	if size := expandedSize(parsed); size > maxPatternSize {
		return nil, refusal.Invalid("the name to look for has %d parts with its repetitions written out, and the limit is %d", size, maxPatternSize)
	}
	pattern, err := regexp.Compile("(?i)" + q.Name)
	if err != nil {
		return nil, refusal.Invalid("the name to look for: %v", err)
	}
	return pattern.MatchString, nil
}

// expandedSize is about what a match costs for each byte of a name.
func expandedSize(r *syntax.Regexp) int {
	size := 1
	if r.Op == syntax.OpLiteral {
		size = len(r.Rune)
	}
	for _, sub := range r.Sub {
		size += expandedSize(sub)
	}
	if r.Op == syntax.OpRepeat {
		size *= max(r.Min, r.Max, 1)
	}
	return size
}

// A Key is a field of an item, as a sorted list compares it.
type Key struct {
	number float64
	text   string
}

// NumberKey is the key of a count.
func NumberKey(n uint64) Key { return Key{number: float64(n)} }

// TextKey is the key of a name.
func TextKey(text string) Key { return Key{text: text} }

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

// checkPage returns the size of a page, which is 0 if the query asks for everything.
func (q Query) checkPage() (size int, _ error) {
	if q.Page == 0 {
		return 0, nil
	}
	size = cmp.Or(q.PageSize, DefaultPageSize)
	if q.Page < 1 || size < 1 || size > MaxPageSize {
		return 0, &api.Error{Status: http.StatusBadRequest, Kind: "invalid_pagination_parameters",
			Reason: fmt.Sprintf("Invalid pagination parameters: page number %d, page size %d; a page has 1 to %d items", q.Page, size, MaxPageSize)}
	}
	return size, nil
}

// WithItems returns a page's counts with other items.
func WithItems[From, To any](page api.Page[From], items []To) api.Page[To] {
	return api.Page[To]{
		Items: items, Page: page.Page, PageSize: page.PageSize, PageCount: page.PageCount,
		ItemCount: len(items), FilteredCount: page.FilteredCount, TotalCount: page.TotalCount,
	}
}
