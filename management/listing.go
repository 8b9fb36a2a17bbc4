package management

import (
	"bufio"
	"cmp"
	"io"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

func (r *request) listQuery() (lists.Query, error) {
	q := lists.Query{
		Name: r.query.Get("name"), Regex: r.query.Get("use_regex") != "" && r.flag("use_regex"),
		Sort: r.query.Get("sort"), Reverse: r.query.Get("sort_reverse") != "" && r.flag("sort_reverse"),
		Page: r.number("page"), PageSize: r.number("page_size"),
	}
	if q.Page == 0 && r.query.Get("page") != "" {
		return q, cmp.Or(r.malformed, badRequest("pages count from 1"))
	}
	return q, r.malformed
}

// listing makes a handler that filters, sorts and pages what list returns.
func listing[T any](list func(*request) ([]T, error)) handler {
	return paged(func(r *request, q lists.Query) (api.Page[T], error) {
		items, err := list(r)
		if err != nil {
			return api.Page[T]{}, err
		}
		return lists.Select(items, q)
	})
}

// paged makes a handler that writes a page, or a bare list if none was asked for.
func paged[T any](pick func(*request, lists.Query) (api.Page[T], error)) handler {
	return func(r *request) (any, error) {
		q, err := r.listQuery()
		if err != nil {
			return nil, err
		}
		page, err := pick(r, q)
		return writer(func() {
			keep, items := r.columns(), make([]any, len(page.Items))
			for i := range items {
				items[i] = &page.Items[i]
			}
			if q.Page == 0 {
				writeList(r.out, items, keep)
				return
			}
			for i := range items {
				items[i] = keep(items[i])
			}
			encode(r.out, struct {
				api.Page[T]
				Items []any `json:"items"`
			}{page, items})
		}), err
	}
}

// writeList never holds the whole text, which may be a hundred megabytes.
func writeList(w io.Writer, items []any, keep func(any) any) {
	out := bufio.NewWriterSize(w, 32<<10)
	_ = out.WriteByte('[')
	for i, item := range items {
		if i > 0 && out.WriteByte(',') != nil {
			return
		}
		encode(out, keep(item))
	}
	_, _ = out.WriteString("]\n")
	_ = out.Flush()
}
