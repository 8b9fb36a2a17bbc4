// Package console tests the web console of the real broker: over plain HTTP, and
// with the build tag browser in headless Chromium.
package console

import (
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// markup would run a script, if a page took it for anything but text.
const markup = `"'></textarea></pre></title><img src=x onerror=alert(1)>&amp;{{.}}/../%2F#?`

func TestMain(m *testing.M) { harness.Main(m) }

// values takes keys and values in turn.
func values(pairs ...string) url.Values {
	v := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		v.Add(pairs[i], pairs[i+1])
	}
	return v
}

func at(path string, pairs ...string) string { return path + "?" + values(pairs...).Encode() }

// A client is a browser without the browser: it keeps cookies, and follows redirects.
type client struct {
	t      *testing.T
	base   string
	http   *http.Client
	header http.Header
	// token is that of the last page with a form.
	token string
}

type reply struct {
	t      *testing.T
	status int
	url    *url.URL
	header http.Header
	page   string
}

func newClient(t *testing.T, e *harness.Endpoint) *client {
	jar, err := cookiejar.New(nil)
	harness.Check(t, err)
	c := &client{t: t, base: "http://" + e.HTTPAddr, header: http.Header{}}
	c.http = &http.Client{Jar: jar, Timeout: harness.Timeout, Transport: &http.Transport{DisableKeepAlives: true}}
	return c
}

func logIn(t *testing.T, e *harness.Endpoint, user, password string) *client {
	t.Helper()
	c := newClient(t, e)
	c.post("/login", "user", user, "password", password).is(http.StatusOK, "Deepest queues")
	return c
}

func (c *client) send(method, path string, form url.Values) reply {
	c.t.Helper()
	request, err := http.NewRequest(method, c.base+path, strings.NewReader(form.Encode()))
	harness.Check(c.t, err)
	request.Header = c.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := c.http.Do(request)
	harness.Check(c.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	harness.Check(c.t, err)
	if found := regexp.MustCompile(`name="token" value="(\w+)"`).FindSubmatch(page); found != nil {
		c.token = string(found[1])
	}
	if strings.Contains(string(page), "<img src=x") {
		c.t.Errorf("%s %s has a user's text as markup", method, path)
	}
	return reply{c.t, response.StatusCode, response.Request.URL, response.Header, string(page)}
}

func (c *client) get(path string) reply {
	c.t.Helper()
	return c.send(http.MethodGet, path, nil)
}

func (c *client) post(path string, fields ...string) reply {
	c.t.Helper()
	return c.send(http.MethodPost, path, values(append(fields, "token", c.token)...))
}

// confirm sends a form that must ask first, and says yes.
func (c *client) confirm(path string, fields ...string) reply {
	c.t.Helper()
	c.post(path, fields...).is(http.StatusOK, `id="confirm"`)
	return c.post(path, append(fields, "confirmed", "yes")...)
}

// addUser returns the name of a new user, whose password is "secret".
func (c *client) addUser(tag string) string {
	c.t.Helper()
	name := harness.Name(c.t)
	c.post("/users?do=add", "name", name, "password", "secret", "again", "secret", "tag", tag).is(http.StatusOK, "Added the user")
	return name
}

func (r reply) has(text string) bool { return strings.Contains(html.UnescapeString(r.page), text) }

func (r reply) is(status int, texts ...string) reply {
	r.t.Helper()
	_, main, _ := strings.Cut(r.page, "<main")
	if r.status != status {
		r.t.Fatalf("%s: status %d, want %d\n%.1500s", r.url, r.status, status, main)
	}
	for _, text := range texts {
		if !r.has(text) {
			r.t.Fatalf("%s lacks %q\n%.1500s", r.url, text, main)
		}
	}
	return r
}

func (r reply) lacks(text string) {
	r.t.Helper()
	if r.has(text) {
		r.t.Fatalf("%s has %q", r.url, text)
	}
}

func (r reply) isLogin() {
	r.t.Helper()
	if r.url.Path != "/login" {
		r.t.Fatalf("got %s, want the login page", r.url)
	}
}

// find returns the first group of a pattern, as text.
func (r reply) find(pattern string) string {
	r.t.Helper()
	found := regexp.MustCompile(pattern).FindStringSubmatch(r.page)
	if found == nil {
		r.t.Fatalf("%s lacks %s", r.url, pattern)
	}
	return html.UnescapeString(found[1])
}
