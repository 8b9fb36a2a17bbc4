//go:build browser

package console

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// openShop gives a broker something for every page to show, with light traffic until the test ends.
func openShop(t *testing.T, e *harness.Endpoint) {
	c := logIn(t, e, "guest", "guest")
	c.post("/exchanges?do=declare", "vhost", "/", "name", "orders", "type", "topic", "durable", "on", "alternate-exchange", "amq.fanout").is(http.StatusOK)
	c.post("/exchanges?do=declare", "vhost", "/", "name", "shop", "type", "fanout", "durable", "on").is(http.StatusOK)
	c.post("/exchange?name=shop&do=bind", "kind", "exchange", "destination", "orders").is(http.StatusOK)
	for queue, key := range map[string]string{
		"billing": "order.*.paid", "shipping.eu": "order.eu.*", "shipping.us": "order.us.*", "audit": "order.#", "refunds": "order.*.refunded",
	} {
		c.post("/queues?do=declare", "vhost", "/", "name", queue, "type", "quorum", "durable", "on").is(http.StatusOK)
		c.post("/exchange?name=orders&do=bind", "kind", "queue", "destination", queue, "key", key).is(http.StatusOK)
	}
	c.confirm("/policies?do=save", "vhost", "/", "name", "shipping", "pattern", `^shipping\.`, "definition", "max-length = 100000\nmessage-ttl = 86400000").is(http.StatusOK)
	for name, to := range map[string]string{"archive": "amqp://", "to-warehouse": "amqp://shop:wrong@" + e.Addr} {
		c.post("/shovels?do=save", "vhost", "/", "name", name, "src-uri", "amqp://", "src-queue", name+".out", "dest-uri", to, "dest-queue", name, "more", "reconnect-delay = 60").is(http.StatusOK)
	}
	c.post("/users?do=add", "name", "dashboard", "tag", "monitoring").is(http.StatusOK)
	c.post("/queue/publish?name=refunds&do=publish", "body", "AAECA/8=", "encoding", "base64").is(http.StatusOK)
	refunds := e.Sender(t, "/queues/refunds", nil)
	harness.Send(t, refunds, &amqp10.Message{Value: "remind the customer", Annotations: amqp10.Annotations{"x-opt-delivery-delay": 3_600_000}})
	harness.Send(t, refunds, &amqp10.Message{
		Data: [][]byte{[]byte(`{"order":1042,"amount":"19.90","currency":"EUR"}`)}, ApplicationProperties: map[string]any{"region": "eu", "attempt": 2},
		Properties: &amqp10.MessageProperties{MessageID: "refund-1042", ContentType: new("application/json")},
	})

	var traffic sync.WaitGroup
	publisher, began := e.Channel(t), time.Now()
	// wave calls work at a rate that rises and falls.
	wave := func(mean, period float64, work func(n int)) {
		traffic.Go(func() {
			for n := 0; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
				for s := time.Since(began).Seconds(); float64(n) < mean*(s+0.4*period*(1-math.Cos(s/period))) && t.Context().Err() == nil; n++ {
					work(n)
				}
			}
		})
	}
	wave(600, 9, func(n int) {
		key := []string{"order.eu.paid", "order.us.placed", "order.eu.placed"}[n%3]
		_ = publisher.Publish("orders", key, false, false, amqp091.Publishing{Body: fmt.Appendf(nil, `{"order":%d}`, n)})
	})
	for queue, rate := range map[string]float64{"billing": 230, "shipping.eu": 400, "shipping.us": 230, "audit": 590} {
		ch := e.Channel(t)
		harness.Check(t, ch.Qos(200, 0, false))
		deliveries := harness.Consume(t, ch, queue)
		wave(rate, 5, func(int) {
			select {
			case d := <-deliveries:
				_ = d.Ack(false)
			case <-t.Context().Done():
			}
		})
	}
	t.Cleanup(traffic.Wait)
}

// TestBrowserShowsEveryPage also takes pictures, if TANDEMQ_SCREENSHOTS names a folder.
func TestBrowserShowsEveryPage(t *testing.T) {
	e, folder := harness.Private(t).Publisher, os.Getenv("TANDEMQ_SCREENSHOTS")
	openShop(t, e)
	b, backgrounds := startBrowser(t, e), map[string]string{}
	look := func(name string) {
		t.Helper()
		run(b, chromedp.Evaluate[bool](`scrollTo(0, 0), true`))
		for _, scheme := range []string{"light", "dark"} {
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			harness.Check(t, err)
			backgrounds[scheme] = run(b, chromedp.Evaluate[string](`getComputedStyle(document.body).backgroundColor`))
			if folder != "" {
				harness.Check(t, os.MkdirAll(folder, 0o755))
				harness.Check(t, os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), run(b, chromedp.FullScreenshot(100)), 0o644))
			}
		}
		if backgrounds["light"] == backgrounds["dark"] {
			t.Errorf("%s is the same in light and dark", name)
		}
		for _, width := range []int64{400, 1280} {
			run(b, chromedp.EmulateViewport(width, 800))
			if run(b, chromedp.Evaluate[bool](`document.documentElement.scrollWidth > innerWidth`)) {
				t.Errorf("%s is wider than a window of %d pixels", name, width)
			}
		}
		const unlabelled = `[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].filter(e => !e.labels.length && !e.ariaLabel).length`
		if n := run(b, chromedp.Evaluate[int](unlabelled)); n > 0 {
			t.Errorf("%s has %d fields without a label", name, n)
		}
	}

	b.open("/login")
	look("login")
	b.logIn()
	for _, page := range []struct{ name, path, click string }{
		{"queues", "/queues", ""},
		{"declare", "/queues", "#declare > summary"},
		{"messages", "/queue/messages?name=refunds", ".messages details:last-child summary"},
		{"delayed", "/queue/delayed?name=refunds", ""},
		{"move", "/queue/move?name=refunds", ""},
		{"exchanges", "/exchanges", "#declare > summary"},
		{"exchange", "/exchange?name=orders", "#bind > summary"},
		{"default-exchange", "/exchange?name=", ""},
		{"publish", "/exchange/publish?name=orders", ""},
		{"routing", "/routing?name=shop&key=order.eu.paid", ""},
		{"protocols", "/protocols", ""},
		{"shovels", "/shovels", ""},
		{"shovel-form", "/shovels?vhost=/&edit=to-warehouse", ""},
		{"policies", "/policies?vhost=/&edit=shipping", ""},
		{"users", "/users", "#add > summary"},
		{"user", "/user?name=guest", ""},
		{"vhosts", "/vhosts", ""},
		{"cluster", "/cluster", ""},
		{"kept-links", "/connections/kept", ""},
		{"connections", "/connections", ""},
	} {
		b.open(page.path)
		if page.click != "" {
			run(b, chromedp.Click(chromedp.CSS(page.click)))
		}
		look(page.name)
	}
	for _, protocol := range []string{"0-9-1", "1.0"} {
		b.open(at("/connections", "protocol", "AMQP "+protocol))
		b.follow("#list tr:last-child td a")
		look("connection-" + protocol)
	}
	b.submit("#close")
	look("confirm")

	awaitChart := func(slices int) {
		for n := 1; n <= slices; n++ {
			harness.Eventually(t, "the chart to grow", func() bool { return b.text(fmt.Sprintf(".chart rect:nth-of-type(%d)", n)) != "" })
		}
	}
	b.open("/queue?name=shipping.eu")
	awaitChart(2)
	look("queue")
	b.open("/")
	if folder != "" {
		awaitChart(21) // which nearly fills two minutes
	}
	look("overview")
}
