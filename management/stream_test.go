package management

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
)

func serveList(t *testing.T, list func(*request) lists.Items[int]) *httptest.Server {
	pool := pace.NewPool(1 << 20)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, raw *http.Request) {
		pool.Serve(w, raw, timeouts, func(out http.ResponseWriter, paced *http.Request) {
			r := &request{ctx: paced.Context(), http: paced, out: out, query: paced.URL.Query()}
			r.write(listing(list)(r))
		})
	}))
	t.Cleanup(server.Close)
	return server
}

func get(t *testing.T, server *httptest.Server, path string) *http.Response {
	t.Helper()
	question, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+path, nil)
	answer, err := server.Client().Do(question)
	if err != nil {
		t.Fatal(err)
	}
	return answer
}

func TestAFailureNeverLooksLikeAWholeListing(t *testing.T) {
	server := serveList(t, func(r *request) lists.Items[int] {
		return lists.Join(lists.Of(make([]int, r.number("count")), nil), lists.Of[int](nil, errors.New("stopped")))
	})
	for _, count := range []int{10, partSize} {
		answer := get(t, server, "?count="+strconv.Itoa(count))
		_, err := io.ReadAll(answer.Body)
		_ = answer.Body.Close()
		if refused, broken := answer.StatusCode == http.StatusServiceUnavailable, err != nil; refused != (count == 10) || broken == refused {
			t.Errorf("a failure after %d items gives the status %d, and %v", count, answer.StatusCode, err)
		}
	}
}

func TestAListingIsSentAsItIsReadAndStopsWhenItsClientLeaves(t *testing.T) {
	stopped := make(chan struct{})
	server := serveList(t, func(*request) lists.Items[int] {
		return func(yield func(*int, error) bool) {
			defer close(stopped)
			for n := 0; yield(&n, nil); {
				n++
			}
		}
	})
	answer := get(t, server, "")
	if _, err := io.CopyN(io.Discard, answer.Body, 3*partSize); err != nil {
		t.Error(err)
	}
	_ = answer.Body.Close()
	<-stopped
}
