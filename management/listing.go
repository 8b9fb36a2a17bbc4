package management

import (
	"cmp"
	"fmt"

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
func listing[T any](list func(*request) lists.Items[T]) handler { return listingBy(nil, list) }

// listingBy is listing for items that do not come in the list's own order.
func listingBy[T any](ownOrder func(*T) string, list func(*request) lists.Items[T]) handler {
	return func(r *request) (any, error) {
		q, err := r.listQuery()
		if err != nil {
			return nil, err
		}
		picker := lists.ByFields[T](q)
		picker.OwnOrder = ownOrder
		if q.Page == 0 {
			return bareList(r, picker.Stream(r.ctx, list(r))), nil
		}
		page, err := picker.Select(r.ctx, list(r))
		return pageOfList(r, page), err
	}
}

// bareList is the answer if no page was asked for.
func bareList[T any](r *request, items lists.Items[T]) writer {
	return r.stream(func(s *stream) error {
		if err := writeList(s, items, r.columns(), "\n"); err != nil {
			return err
		}
		return s.print("\n")
	})
}

func pageOfList[T any](r *request, page api.Page[T]) writer {
	return r.stream(func(s *stream) error {
		err := s.print(fmt.Sprintf(`{"page":%d,"page_size":%d,"page_count":%d,"item_count":%d,"filtered_count":%d,"total_count":%d,"items":`,
			page.Page, page.PageSize, page.PageCount, page.ItemCount, page.FilteredCount, page.TotalCount))
		if err != nil {
			return err
		}
		if err := writeList(s, lists.Of(page.Items, nil), r.columns(), ""); err != nil {
			return err
		}
		return s.print("}\n")
	})
}
