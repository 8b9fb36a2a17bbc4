package console

import (
	"fmt"
	"net/http"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestQueueFromDeclareToDelete(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	c, ch := logIn(t, b.Publisher, "guest", "guest"), b.Consumer.Channel(t)
	name, other := harness.Name(t)+markup, harness.Queue(t, ch, nil)
	do := func(path, action string) string { return at(path, "name", name, "do", action) }

	c.post("/queues?do=declare", "vhost", "/", "name", name, "arguments", "oops").is(http.StatusBadRequest, "line 1: expected name = value", name)
	c.post("/queues?do=declare", "vhost", "/", "name", name, "durable", "on", "x-max-length", "9").is(http.StatusOK, "Declared", "x-max-length")
	for n := range 3 {
		c.post(do("/queue/publish", "publish"), "body", "a\r\nb", "headers", fmt.Sprint("n = ", n), "persistent", "on").is(http.StatusOK, "Published the")
	}
	c.confirm(do("/queue/move", "move"), "destination", other, "selector", "n = 1").is(http.StatusOK, "Moved 1 message. 2 did not match.")
	if d := harness.Get(t, ch, other); string(d.Body) != "a\nb" || d.Headers["n"] != int64(1) || d.DeliveryMode != amqp091.Persistent {
		t.Errorf("moved %+v", d)
	}

	c.post(do("/queue", "purge")).is(http.StatusOK, "It has 2 messages ready")
	harness.AwaitDepth(t, ch, name, 2)
	c.confirm(do("/queue", "purge")).is(http.StatusOK, "Purged 2 messages.")

	bound := c.post(do("/queue", "bind"), "source", "amq.headers", "key", markup, "arguments", "a = 1").is(http.StatusOK, "Bound")
	c.confirm(bound.find(`action="([^"]*do=unbind[^"]*)"`)).is(http.StatusOK, "Unbound").lacks("Unbind")
	c.confirm(do("/queue", "delete")).is(http.StatusOK, "Deleted the queue")
	c.get(at("/queue", "name", name)).is(http.StatusNotFound)
}

func TestListsAndMessagesComeInPages(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	c, ch, prefix := logIn(t, e, "guest", "guest"), e.ConfirmChannel(t), harness.Name(t)
	const next = `rel="next" href="([^"]*)"`
	for i := range 51 {
		_, err := ch.QueueDeclare(fmt.Sprintf("%s-%02d", prefix, i), true, false, false, false, nil)
		harness.Check(t, err)
		harness.Publish(t, ch, "", prefix+"-00", amqp091.Publishing{Body: fmt.Appendf(nil, "body-%02d", i)})
	}
	first := c.get(at("/queues", "filter", prefix)).is(http.StatusOK, "1–50 of 51", prefix+"-49")
	c.get(first.find(next)).is(http.StatusOK, prefix+"-50").lacks(prefix + "-49")
	c.get(at("/queues", "filter", prefix, "page", "9")).is(http.StatusOK, "1–50 of 51")
	c.get(at("/queues", "filter", "(", "regex", "on")).is(http.StatusOK, "missing closing )")

	first = c.get(at("/queue/messages", "name", prefix+"-00")).is(http.StatusOK, "body-00", "body-19")
	c.get(first.find(next)).is(http.StatusOK, "body-20").lacks("body-19")
	alone := first.find(`href="([^"]*)">Open alone`)
	c.get(alone).is(http.StatusOK, "body-00").lacks("body-01")
	if d := harness.Get(t, ch, prefix+"-00"); string(d.Body) != "body-00" || d.Redelivered {
		t.Errorf("after browsing, the first message is %+v", d)
	}
	c.get(alone).is(http.StatusOK, "That message has left")
}

func TestDelayedMessagesAreCancelled(t *testing.T) {
	t.Parallel()
	c, name := logIn(t, harness.Shared(t).Publisher, "guest", "guest"), harness.Name(t)
	c.post("/exchanges?do=declare", "vhost", "/", "name", name, "type", "x-delayed-message", "arguments", "x-delayed-type = topic").is(http.StatusOK)
	for range 3 {
		c.post(at("/exchange/publish", "name", name, "do", "publish"), "body", markup, "headers", "x-delay = 3600000").is(http.StatusOK, "Published the")
	}
	list := c.get(at("/exchange/delayed", "name", name)).is(http.StatusOK, markup)
	c.confirm(list.find(`action="([^"]*do.id=[^"]*)"`)).is(http.StatusOK, "Cancelled 1 message.")
	c.confirm(list.find(`action="([^"]*do.all=[^"]*)"`)).is(http.StatusOK, "Cancelled 2 messages.", "No messages are delayed")
	c.confirm(at("/exchange", "name", name, "do", "delete")).is(http.StatusOK, "Deleted the exchange")
}

func TestUpdatesLeaveOutAnExchangesBindings(t *testing.T) {
	t.Parallel()
	c := logIn(t, harness.Shared(t).Publisher, "guest", "guest")
	c.get("/exchange?name=amq.topic").is(http.StatusOK, `id="totals"`, `id="bindings"`)
	c.header.Set("Tandemq-Live", "1")
	c.get("/exchange?name=amq.topic").is(http.StatusOK, `id="totals"`).lacks(`id="bindings"`)
}

func TestAdministration(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	c, vhost := logIn(t, e, "guest", "guest"), harness.Name(t)+markup
	c.post("/vhosts?do=add", "name", vhost, "description", markup).is(http.StatusOK, "Added")
	c.post("/vhosts?do=add", "name", vhost).is(http.StatusConflict, "exists already")
	c.post("/users?do=add", "name", "guest").is(http.StatusConflict, "exists already")

	c.confirm("/policies?do=save", "vhost", vhost, "name", markup, "definition", "max-length = 7").is(http.StatusOK, "Applied")
	c.post("/queues?do=declare", "vhost", vhost, "name", "q", "durable", "on").is(http.StatusOK, "max-length = 7")
	list := c.get(at("/policies", "vhost", vhost))
	c.get(list.find(`href="([^"]*)">Edit`)).is(http.StatusOK, "max-length = 7</textarea>")
	c.confirm(list.find(`action="([^"]*do=delete[^"]*)"`)).is(http.StatusOK, "No policies")

	name := c.addUser("management")
	user := at("/user", "name", name)
	c.post(user+"&do=grant", "vhost", vhost, "read", "^mine").is(http.StatusOK, "^mine")
	page := c.post(user+"&do=restrict", "vhost", vhost, "exchange", "amq.topic", "write", "^eu").is(http.StatusOK, "^eu")
	c.confirm(page.find(`action="([^"]*do=unrestrict[^"]*)"`)).is(http.StatusOK).lacks("^eu")
	c.confirm(page.find(`action="([^"]*do=revoke[^"]*)"`)).is(http.StatusOK, "can enter no virtual host")
	c.confirm(at("/vhosts", "do", "delete", "do.name", vhost)).is(http.StatusOK, "Deleted")

	conn, err := amqp091.DialConfig(e.URL(), amqp091.Config{Properties: amqp091.Table{"connection_name": name + markup}})
	harness.Check(t, err)
	closed := conn.NotifyClose(make(chan *amqp091.Error, 1))
	c.get(at("/connections", "search", name, "protocol", "AMQP 1.0")).is(http.StatusOK, "No connections")
	link := c.get(at("/connections", "search", name, "protocol", "AMQP 0-9-1")).find(`href="(/connection\?[^"]*)"`)
	c.get(link).is(http.StatusOK, name+markup)
	c.confirm(link+"&do=close").is(http.StatusOK, "Closed")
	if reason := harness.Next(t, closed); reason.Code != amqp091.ConnectionForced {
		t.Errorf("closed with %v", reason)
	}
}

func TestClusterPageNeedsNoMajority(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	last := cluster.Nodes[0]
	c := logIn(t, &last.Endpoint, "guest", "guest")
	c.get("/cluster").is(http.StatusOK, "leader", "Replication")
	for _, n := range cluster.Others(last) {
		n.Kill()
	}
	harness.Eventually(t, "the node to see that it is alone", func() bool { return !last.Ready() })
	c.get("/cluster").is(http.StatusOK, "fails")
	c.get("/").is(http.StatusServiceUnavailable, "See the cluster")
}
