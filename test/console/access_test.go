package console

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestLoginAndLogout(t *testing.T) {
	t.Parallel()
	c := newClient(t, harness.Shared(t).Publisher)
	login := c.get("/queues?filter=a")
	login.isLogin()
	form := login.find(`action="(/login[^"]*)"`)
	c.post(form, "user", "guest", "password", "wrong").is(http.StatusForbidden, "Wrong user name or password")
	home := c.post(form, "user", "guest", "password", "guest").is(http.StatusOK)
	if got := home.url.RequestURI(); got != "/queues?filter=a" {
		t.Errorf("the login led to %s", got)
	}
	if policy := home.header.Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}

	cookies := c.http.Jar.Cookies(home.url)
	c.post("/logout").isLogin()
	c.http.Jar.SetCookies(home.url, cookies)
	c.get("/").isLogin()
}

func TestLoginLeadsOnlyToTheConsole(t *testing.T) {
	t.Parallel()
	c := newClient(t, harness.Shared(t).Publisher)
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	for _, next := range []string{"//other.invalid", "https://other.invalid/", `/\other.invalid`, "/api/overview"} {
		r := c.post(at("/login", "next", next), "user", "guest", "password", "guest").is(http.StatusSeeOther)
		cookie, err := http.ParseSetCookie(r.header.Get("Set-Cookie"))
		harness.Check(t, err)
		if to := r.header.Get("Location"); to != "/" || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
			t.Errorf("next=%s leads to %s, with the cookie %v", next, to, cookie)
		}
	}
}

func TestSessionEndsWithItsUsersAccess(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	root := logIn(t, b.Publisher, "guest", "guest")
	for what, change := range map[string]func(page string) reply{
		"deleted": func(page string) reply { return root.confirm(page + "&do=delete") },
		"new password": func(page string) reply {
			return root.post(page+"&do=update", "password", "new", "again", "new", "tag", "management")
		},
		"no tag": func(page string) reply { return root.post(page + "&do=update") },
	} {
		t.Log(what)
		name := root.addUser("monitoring")
		page, c := at("/user", "name", name), logIn(t, b.Consumer, name, "secret")
		c.get("/cluster").is(http.StatusOK)
		root.post(page+"&do=update", "tag", "management").is(http.StatusOK, "Saved")
		c.get("/cluster").is(http.StatusForbidden)
		change(page).is(http.StatusOK)
		c.get("/").isLogin()
	}
}

func TestNodesOnOneHostKeepTheirOwnSessions(t *testing.T) {
	t.Parallel()
	first := logIn(t, harness.Shared(t).Publisher, "guest", "guest")
	second := newClient(t, &harness.StartNode(t).Endpoint)
	second.http = first.http
	second.get("/").isLogin()
	second.post("/login", "user", "guest", "password", "guest")
	first.get("/").is(http.StatusOK, "Deepest queues")
	second.get("/").is(http.StatusOK, "Deepest queues")
}

func TestTagsDecide(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	root := logIn(t, e, "guest", "guest")
	newClient(t, e).post("/login", "user", root.addUser("other"), "password", "secret").is(http.StatusForbidden, "needs one of the tags")

	const yes, no = http.StatusOK, http.StatusForbidden
	for tag, want := range map[string]struct{ cluster, policy, users int }{
		"management": {no, no, no}, "policymaker": {no, yes, no}, "monitoring": {yes, no, no}, "administrator": {yes, yes, yes},
	} {
		t.Log(tag)
		name := root.addUser(tag)
		root.post(at("/user", "name", name, "do", "grant"), "vhost", "/").is(yes)
		c := logIn(t, e, name, "secret")
		for _, page := range []string{"/queues", "/exchanges", "/routing", "/connections", "/connections/kept", "/policies", "/vhosts"} {
			if shown := c.get(page).is(yes).has(`href="/users"`); shown != (want.users == yes) {
				t.Errorf("%s links to the users for %s: %v", page, tag, shown)
			}
		}
		c.get("/cluster").is(want.cluster)
		c.confirm("/policies?do=save", "vhost", "/", "name", name, "pattern", name, "definition", "max-length = 1").is(want.policy)
		c.get("/users").is(want.users)
		c.get("/user?name=guest").is(want.users)
		c.post("/users?do=add", "name", name+"-friend").is(want.users)
		c.post("/vhosts?do=add", "name", name).is(want.users)
	}
}

func TestPermissionsDecide(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	root, queue := logIn(t, e, "guest", "guest"), harness.Queue(t, e.Channel(t), nil)
	name := root.addUser("management")
	c, about := logIn(t, e, name, "secret"), "?"+url.Values{"name": {queue}}.Encode()
	c.get("/queues?filter="+queue).is(http.StatusOK, "No queues")
	c.get("/queue" + about).is(http.StatusForbidden)

	root.post(at("/user", "name", name, "do", "grant"), "vhost", "/", "write", ".*").is(http.StatusOK)
	c.get("/queue" + about).is(http.StatusOK)
	c.post("/queue/publish"+about+"&do=publish", "body", "private").is(http.StatusOK, "Published the message")
	c.get("/queue/messages" + about).is(http.StatusForbidden).lacks("private")
	c.confirm("/queue" + about + "&do=purge").is(http.StatusForbidden)
	c.confirm("/queue" + about + "&do=delete").is(http.StatusForbidden)
	root.get("/queue/messages"+about).is(http.StatusOK, "private")
}

func TestOtherSitesCannotSendForms(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	c, name := logIn(t, e, "guest", "guest"), harness.Name(t)
	declare := func() reply { return c.post("/queues?do=declare", "vhost", "/", "name", name, "durable", "on") }
	for _, header := range []http.Header{{"Sec-Fetch-Site": {"cross-site"}}, {"Sec-Fetch-Site": {"same-site"}}, {"Origin": {"http://other.invalid"}}} {
		c.header = header
		declare().is(http.StatusForbidden)
		c.post("/login", "user", "guest", "password", "guest").is(http.StatusForbidden)
		c.post("/logout").is(http.StatusForbidden)
	}
	c.header = http.Header{"Origin": {c.base}}
	for _, token := range []string{"", logIn(t, e, "guest", "guest").token} {
		c.token = token
		declare().is(http.StatusForbidden, "not from your session")
	}
	c.get(at("/queues", "do", "declare", "vhost", "/", "name", name, "token", c.token)).is(http.StatusOK)
	c.get("/queue?name=" + name).is(http.StatusNotFound)
	declare().is(http.StatusOK, "Declared")

	// The cookie is no login to the API, which has no tokens.
	c.get("/api/overview").is(http.StatusUnauthorized)
}
