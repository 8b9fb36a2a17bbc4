package commandlog

import (
	"context"
	"iter"

	"github.com/tandemq/tandemq/core/report"
)

// A Querier is the part of a Log that answers queries.
type Querier interface {
	Query(ctx context.Context, q report.Query) (report.Result, error)
	QueryLocal(ctx context.Context, q report.Query) (report.Result, error)
}

// Local returns a Querier that never waits for the disk or for other nodes.
func Local(log Querier) Querier { return local{log} }

type local struct{ Querier }

func (l local) Query(ctx context.Context, q report.Query) (report.Result, error) {
	return l.QueryLocal(ctx, q)
}

// Ask returns a query's result in its own type.
func Ask[R any](ctx context.Context, log Querier, q report.For[R]) (R, error) {
	result, err := log.Query(ctx, q)
	if err != nil {
		return q.Zero(), err
	}
	return result.(R), nil
}

// All yields the items of a listing, or ends with an error. It moves q's cursor, from
// the start. Only the first page waits as Query does. The loop's body runs while the
// machine is free, so it may be slow.
func All[T any](ctx context.Context, log Querier, q report.Listing[T]) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		q.Resume(report.Cursor{})
		for from := log; ctx.Err() == nil; from = Local(log) {
			page, err := Ask[report.Page[T]](ctx, from, q)
			if err != nil {
				yield(nil, err)
				return
			}
			for i := range page.Items {
				if !yield(&page.Items[i], nil) {
					return
				}
			}
			if !page.More {
				return
			}
			q.Resume(page.Next)
		}
		yield(nil, context.Cause(ctx))
	}
}

// Each visits what All yields.
func Each[T any](ctx context.Context, log Querier, q report.Listing[T], visit func(*T)) error {
	for item, err := range All(ctx, log, q) {
		if err != nil {
			return err
		}
		visit(item)
	}
	return nil
}

// Collect returns all the items of a listing.
func Collect[T any](ctx context.Context, log Querier, q report.Listing[T]) ([]T, error) {
	var items []T
	if err := Each(ctx, log, q, func(item *T) { items = append(items, *item) }); err != nil {
		return nil, err
	}
	return items, nil
}
