package console

import (
	"net/http"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestConsoleManagesShovels(t *testing.T) {
	t.Parallel()
	e, name := harness.Shared(t).Publisher, harness.Name(t)
	c := logIn(t, e, "guest", "guest")
	c.post("/vhosts?do=add", "name", name).is(http.StatusOK)
	c.post(at("/vhosts", "do", "logins", "do.name", name), "mode", "warn").is(http.StatusOK, "“warn”")
	form := func(password string) []string {
		return []string{"vhost", name, "name", "s", "src-queue", "in", "dest-queue", "out", "dest-uri", "amqp://guest:" + password + "@" + e.Addr + "/" + name}
	}
	c.post("/shovels?do=save", append(form("guest"), "more", "colour = red")...).is(http.StatusBadRequest, "'colour' is not a key")
	c.post("/shovels?do=save", form("guest")...).is(http.StatusOK, "Saved the shovel")
	c.post("/shovels?do=save", form("guest")...).is(http.StatusConflict)
	c.get(at("/shovels", "vhost", name, "edit", "s")).is(http.StatusOK, "guest:****@").lacks("guest:guest")
	c.post(at("/shovels", "vhost", name, "edit", "s", "do", "save"), form("****")...).is(http.StatusOK)
	harness.Eventually(t, "the shovel to run", func() bool { return c.get(at("/shovels", "vhost", name)).has(">running<") })
	c.post(at("/shovels", "do", "restart", "do.vhost", name, "do.name", "s")).is(http.StatusOK, "Restarted")
	c.confirm(at("/shovels", "vhost", name, "do", "delete", "do.vhost", name, "do.name", "s")).is(http.StatusOK, "No shovels")
}
