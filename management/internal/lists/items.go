package lists

import (
	"context"
	"iter"
	"reflect"

	"github.com/tandemq/tandemq/management/internal/pace"
)

// Items are a list that is read as it is needed, and anew for each loop. An error
// is the last thing in it. An item is valid until the next, so copy one to keep it.
type Items[T any] = iter.Seq2[*T, error]

// Of makes Items of a list that is at hand, or of the error of getting it.
func Of[T any](list []T, err error) Items[T] {
	return func(yield func(*T, error) bool) {
		if err != nil {
			yield(nil, err)
			return
		}
		for i := range list {
			if !yield(&list[i], nil) {
				return
			}
		}
	}
}

// Expand makes any number of items of each.
func Expand[From, To any](items Items[From], expand func(*From) Items[To]) Items[To] {
	return func(yield func(*To, error) bool) {
		for item, err := range items {
			if err != nil {
				yield(nil, err)
				return
			}
			for part, err := range expand(item) {
				if !yield(part, err) || err != nil {
					return
				}
			}
		}
	}
}

// Join puts lists one after the other.
func Join[T any](parts ...Items[T]) Items[T] {
	return Expand(Of(parts, nil), func(part *Items[T]) Items[T] { return *part })
}

// Convert converts each item.
func Convert[From, To any](items Items[From], convert func(*From) To) Items[To] {
	return func(yield func(*To, error) bool) {
		var converted To
		for item, err := range items {
			if err != nil {
				yield(nil, err)
				return
			}
			converted = convert(item)
			if !yield(&converted, nil) {
				return
			}
		}
	}
}

// Keep leaves out the items that are not wanted.
func Keep[T any](items Items[T], wanted func(*T) bool) Items[T] {
	return func(yield func(*T, error) bool) {
		for item, err := range items {
			if (err != nil || wanted(item)) && !yield(item, err) {
				return
			}
		}
	}
}

// Chunk gathers the items into runs of up to size.
func Chunk[T any](items Items[T], size int) Items[[]T] {
	return func(yield func(*[]T, error) bool) {
		var run []T
		for item, err := range items {
			if err != nil {
				yield(nil, err)
				return
			}
			run = append(run, *item)
			if len(run) < size {
				continue
			}
			if !yield(&run, nil) {
				return
			}
			run = nil
		}
		if len(run) > 0 {
			yield(&run, nil)
		}
	}
}

// Merge interleaves two lists. It takes from the second only what is strictly before the first's next.
func Merge[T any](first, second Items[T], before func(a, b *T) bool) Items[T] {
	return func(yield func(*T, error) bool) {
		next, stop := iter.Pull2(first)
		defer stop()
		head, failure, more := next()
		// drain yields the first's items that go before one of the second's, or all if that is nil.
		drain := func(limit *T) bool {
			for ; more && (failure != nil || limit == nil || !before(limit, head)); head, failure, more = next() {
				if !yield(head, failure) || failure != nil {
					return false
				}
			}
			return true
		}
		if failure != nil {
			yield(nil, failure)
			return
		}
		for item, err := range second {
			if err != nil {
				yield(nil, err)
				return
			}
			if !drain(item) || !yield(item, nil) {
				return
			}
		}
		drain(nil)
	}
}

// Collect returns all the items, and counts their memory against the request. The list is not nil.
func Collect[T any](ctx context.Context, items Items[T]) ([]T, error) {
	list := []T{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		pace.Hold(ctx, sizeOf[T]())
		list = append(list, *item)
	}
	return list, nil
}

// sizeOf estimates an item with what it points to.
func sizeOf[T any]() int { return 2 * int(reflect.TypeFor[T]().Size()) }

// Map converts a list. The result is not nil, so it is written as [].
func Map[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = convert(item)
	}
	return converted
}
