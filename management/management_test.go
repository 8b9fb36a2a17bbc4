package management

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

func TestRequests(t *testing.T) {
	for _, c := range []struct {
		name, method, path string
		ready              error
		status             int
		body               string
	}{
		{"ready", "GET", "/readyz", nil, 200, "ready\n"},
		{"head", "HEAD", "/readyz", nil, 200, ""},
		{"not ready", "GET", "/readyz", errors.New("<html>no disk"), 503, "not ready: <html>no disk\n"},
		{"wrong method", "POST", "/readyz", nil, 405, "Method Not Allowed\n"},
		{"wrong path", "GET", "/other", nil, 404, "404 page not found\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			socket, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer Serve(Config{Ready: func() error { return c.ready }}, socket).Close()
			request, _ := http.NewRequest(c.method, "http://"+socket.Addr().String()+c.path, nil)
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			if err != nil || response.StatusCode != c.status || string(body) != c.body {
				t.Errorf("got %d %q (%v), want %d %q", response.StatusCode, body, err, c.status, c.body)
			}
			if kind := response.Header.Get("Content-Type"); !strings.HasPrefix(kind, "text/plain") {
				t.Errorf("the content type is %q, want plain text", kind)
			}
		})
	}
}
