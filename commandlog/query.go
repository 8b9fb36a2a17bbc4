package commandlog

import (
	"context"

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

// Each visits the items of a listing, and advances q's cursor. Only the first page
// waits as Query does. visit runs while the machine is free, so it may be slow.
func Each[T any](ctx context.Context, log Querier, q report.Listing[T], visit func(*T)) error {
	for ctx.Err() == nil {
		page, err := Ask[report.Page[T]](ctx, log, q)
		if err != nil {
			return err
		}
		for i := range page.Items {
			visit(&page.Items[i])
		}
		if !page.More {
			return nil
		}
		if _, isLocal := log.(local); !isLocal {
			log = Local(log)
		}
		q.Resume(page.Next)
	}
	return ctx.Err()
}

// Collect returns all the items of a listing.
func Collect[T any](ctx context.Context, log Querier, q report.Listing[T]) ([]T, error) {
	var items []T
	if err := Each(ctx, log, q, func(item *T) { items = append(items, *item) }); err != nil {
		return nil, err
	}
	return items, nil
}
