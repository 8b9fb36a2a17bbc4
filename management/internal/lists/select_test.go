package lists

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
)

type document struct {
	Name  string `json:"name"`
	Depth int    `json:"depth"`
	Place int    `json:"place"`
}

func documents(count int) (list []document) {
	for n := range count {
		list = append(list, document{string(rune('a' + n%3)), n * 7919 % 101, n})
	}
	return list
}

func TestAPageIsThatOfTheWholeSortedList(t *testing.T) {
	all := documents(3000)
	for _, q := range []Query{{}, {Reverse: true}, {Sort: "depth"}, {Sort: "depth", Reverse: true, Name: "B"}, {Name: "^[ac]", Regex: true}} {
		want := slices.DeleteFunc(slices.Clone(all), func(d document) bool { return q.Name != "" && (d.Name == "b") == q.Regex })
		if q.Sort != "" {
			slices.SortStableFunc(want, func(a, b document) int { return a.Depth - b.Depth })
		}
		if q.Reverse {
			slices.Reverse(want)
		}
		whole, err := Collect(t.Context(), ByFields[document](q).Stream(t.Context(), Of(all, nil)))
		if err != nil || !slices.Equal(whole, want) {
			t.Errorf("%+v gives another list (%v)", q, err)
		}
		q.PageSize = 70
		for part := range slices.Chunk(want, q.PageSize) {
			q.Page++
			page, err := ByFields[document](q).Select(t.Context(), Of(all, nil))
			if err != nil || !slices.Equal(page.Items, part) || page.FilteredCount != len(want) || page.TotalCount != len(all) {
				t.Fatalf("%+v gives %+v (%v)", q, page, err)
			}
		}
	}
}

func TestASortedPageHoldsOnlyTheBest(t *testing.T) {
	kept, count, err := ByFields[document](Query{Sort: "place", Reverse: true}).best(t.Context(), Of(documents(100_000), nil), 10)
	if err != nil || count != 100_000 || cap(kept) > 40 || kept[0].item.Place != 99_999 {
		t.Errorf("there is room for %d of %d, and the first is %+v (%v)", cap(kept), count, kept[0].item, err)
	}
}

func TestACostlyPatternIsRefused(t *testing.T) {
	q := Query{Name: strings.Repeat("(.?){1000}", 100), Regex: true}
	if _, err := ByFields[document](q).Select(t.Context(), Of(documents(1), nil)); !api.Refused(err, http.StatusBadRequest) {
		t.Errorf("got %v", err)
	}
}

func TestAMergeEndsWithTheFailureOfEitherList(t *testing.T) {
	failure, less := errors.New("failed"), func(a, b *int) bool { return *a < *b }
	good := Of([]int{1, 3}, nil)
	merged, err := Collect(t.Context(), Merge(Of([]int{0, 2, 4}, nil), good, less))
	if err != nil || !slices.Equal(merged, []int{0, 1, 2, 3, 4}) {
		t.Errorf("got %v (%v)", merged, err)
	}
	bad := Join(good, Of[int](nil, failure))
	for _, items := range []Items[int]{Merge(good, bad, less), Merge(bad, good, less)} {
		if _, err := Collect(t.Context(), items); !errors.Is(err, failure) {
			t.Errorf("got %v", err)
		}
	}
}
