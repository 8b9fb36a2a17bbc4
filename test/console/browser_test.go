//go:build browser

package console

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A browser is one tab of headless Chromium. An error in its console fails the test.
type browser struct {
	t    *testing.T
	ctx  context.Context
	base string
}

func startBrowser(t *testing.T, e *harness.Endpoint) *browser {
	path, err := exec.LookPath("chromium")
	harness.Check(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	harness.Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 800)))

	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.Type == "error" || m.IsException() {
				t.Errorf("the browser's console says: %s", m)
			}
		}
	}()
	t.Cleanup(func() { cancel(); <-read })
	return &browser{t, ctx, "http://" + e.HTTPAddr}
}

func run[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, harness.Timeout)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	harness.Check(b.t, err)
	return result
}

// load takes a step that leads to another page.
func (b *browser) load(step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, harness.Timeout)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, step)
	harness.Check(b.t, err)
	if response.Status != http.StatusOK {
		b.t.Fatalf("%s: status %d: %s", response.URL, response.Status, b.text("body"))
	}
	if run(b, chromedp.Evaluate[bool](`!!document.querySelector("main img[src=x]")`)) {
		b.t.Fatalf("%s has a user's text as markup", response.URL)
	}
}

func (b *browser) open(path string) {
	b.t.Helper()
	b.load(chromedp.Navigate(b.base + path))
}

func (b *browser) follow(selector string) {
	b.t.Helper()
	b.load(chromedp.Click(chromedp.CSS(selector)))
}

// submit opens a form if it is folded away, types into its fields by name, and sends it.
func (b *browser) submit(form string, fields ...string) {
	b.t.Helper()
	if run(b, chromedp.Evaluate[bool](fmt.Sprintf(`document.querySelector(%q).open === false`, form))) {
		run(b, chromedp.Click(chromedp.CSS(form+" > summary")))
	}
	for i := 0; i < len(fields); i += 2 {
		run(b, chromedp.SendKeys(chromedp.CSS(fmt.Sprintf("%s [name=%q]", form, fields[i])), fields[i+1]))
	}
	b.follow(form + " button")
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return run(b, chromedp.Evaluate[string](fmt.Sprintf(`document.querySelector(%q)?.textContent ?? ""`, selector)))
}

func (b *browser) sees(selector, want string) {
	b.t.Helper()
	if got := b.text(selector); !strings.Contains(got, want) {
		b.t.Fatalf("%s is %q, want %q in it", selector, got, want)
	}
}

// logIn uses only the keyboard.
func (b *browser) logIn() {
	b.t.Helper()
	b.open("/")
	harness.Eventually(b.t, "the focus", func() bool { return run(b, chromedp.Evaluate[bool](`document.activeElement.name === "user"`)) })
	b.load(chromedp.KeyEvent("guest" + kb.Tab + "guest" + kb.Enter))
	b.sees("h1", "Overview")
}

func TestBrowserDeclaresPublishesAndReplays(t *testing.T) {
	node := harness.StartNode(t)
	b, ch := startBrowser(t, &node.Endpoint), node.Channel(t)
	exchange, work, dead, body := "x"+markup, "work"+markup, "dead"+markup, "<script>alert(1)</script>"+markup
	b.logIn()

	b.follow(`nav a[href="/queues"]`)
	b.submit("#declare", "name", dead)
	b.sees("h1", dead)
	b.follow(`nav a[href="/queues"]`)
	b.submit("#declare", "name", work, "x-dead-letter-routing-key", dead)
	b.follow(`nav a[href="/exchanges"]`)
	b.submit("#declare", "name", exchange)
	b.submit("#bind", "destination", work, "key", "<b>.*")
	b.sees(".drawing .queue title", work)
	b.sees(".drawing .arrow text", "<b>.*")

	b.follow(`.tabs a[href^="/routing"]`)
	b.submit("#explain", "key", "<b>.new")
	b.sees("#explanation .reached", work)
	b.follow(".drawing .root")
	b.follow(`.tabs a[href^="/exchange/publish"]`)
	b.submit("#publish", "key", "<b>.new", "body", body, "headers", "<i> = "+markup)
	b.sees(".notice", "Published the message")

	b.open(at("/queue/messages", "name", work))
	for _, view := range []string{".as091", ".as10"} {
		b.sees(view+" pre", body)
		b.sees(view, "<i>"+markup)
	}

	d, _, err := ch.Get(work, false)
	harness.Check(t, err)
	harness.Check(t, d.Reject(false))
	harness.AwaitDepth(t, ch, dead, 1)
	b.open(at("/queue/messages", "name", dead))
	b.sees(".as091", "x-death")
	b.follow(`.tabs a[href^="/queue/move"]`)
	b.submit("#replay")
	b.sees("#confirm h1", dead)
	harness.AwaitDepth(t, ch, dead, 1)
	b.submit("#confirm")
	b.sees(".notice", "Replayed 1 message.")

	// The page follows the queue by itself, and the keyboard keeps its place.
	b.open("/queues")
	run(b, chromedp.KeyEvent("/"))
	b.load(chromedp.KeyEvent(kb.Backspace + "work" + kb.Enter)) // chromedp types even a key whose default is prevented
	b.sees("#list td.number", "1")
	run(b, chromedp.Focus(chromedp.CSS("#list td a")))
	if got := harness.Get(t, ch, work); string(got.Body) != body {
		t.Errorf("the replayed body is %q", got.Body)
	}
	harness.Eventually(t, "the page to show the queue empty", func() bool { return b.text("#list td.number") == "0" })
	b.load(chromedp.KeyEvent(kb.Enter))
	b.sees("h1", work)
}
