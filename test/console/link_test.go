package console

import (
	"net/http"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func TestKeptLinksPage(t *testing.T) {
	t.Parallel()
	e, name := harness.Shared(t).Publisher, harness.Name(t)
	r, attach := raw10.Open(t, e), raw10.Lasting(raw10.SenderAttach(name))
	attach.Name = markup[:50] // the page clips a long name
	r.Attach(attach)
	r.HangUp()

	c := logIn(t, e, "guest", "guest")
	c.get("/connections").is(http.StatusOK, "Kept links")
	page := c.get(at("/connections/kept", "search", name)).is(http.StatusOK, attach.Name, "sender")
	c.confirm(page.find(`action="([^"]*do=delete[^"]*)"`)).is(http.StatusOK, "Deleted the link", "No kept links")
}
