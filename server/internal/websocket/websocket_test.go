//nolint:bodyclose // Dial closes the body itself.
package websocket

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/coder/websocket"
	"github.com/rs/zerolog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func timeout(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func serve(t *testing.T, origins ...string) (l *Listener, url string) {
	web := httptest.NewUnstartedServer(nil)
	l, err := Listen(web.Listener.Addr(), origins, zerolog.Nop())
	must(t, err)
	web.Config.Handler = l
	web.Start()
	t.Cleanup(web.Close)
	t.Cleanup(func() { _ = l.Close() })
	return l, web.URL
}

func connect(t *testing.T) (client *websocket.Conn, server net.Conn) {
	l, url := serve(t)
	client, _, err := websocket.Dial(timeout(t), url, nil)
	must(t, err)
	server, err = l.Accept()
	must(t, err)
	t.Cleanup(func() { _, _ = server.Close(), client.CloseNow() })
	return client, server
}

func TestBytesFlowWhateverTheMessages(t *testing.T) {
	client, server := connect(t)
	if peer, ok := server.RemoteAddr().(*net.TCPAddr); !ok || !peer.IP.IsLoopback() {
		t.Errorf("the peer is %#v", server.RemoteAddr())
	}
	want, ctx := bytes.Repeat([]byte("0123456"), 100_000), timeout(t)
	go func() {
		for _, part := range [][]byte{want[:1], nil, want[1:]} {
			_ = client.Write(ctx, websocket.MessageBinary, part)
		}
	}()
	got := make([]byte, len(want))
	_, err := io.ReadFull(server, got)
	must(t, err)
	go func() {
		_, _ = server.Write(got)
		_ = server.(*conn).CloseWrite()
	}()
	var echo []byte
	for err == nil {
		var part []byte
		_, part, err = client.Read(ctx) // with the library's default limit
		echo = append(echo, part...)
	}
	if websocket.CloseStatus(err) != websocket.StatusNormalClosure || !bytes.Equal(echo, want) {
		t.Errorf("got %d of %d bytes back, and then %v", len(echo), len(want), err)
	}
	if _, err := server.Read(got); !errors.Is(err, io.EOF) {
		t.Errorf("a read after the close gives %v", err)
	}
}

func TestReadDeadlineLeavesTheConnectionUsable(t *testing.T) {
	client, server := connect(t)
	must(t, server.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	got := make([]byte, 1)
	if _, err := server.Read(got); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the read gives %v", err)
	}
	must(t, server.SetDeadline(time.Time{}))
	must(t, client.Write(timeout(t), websocket.MessageBinary, []byte("x")))
	_, err := server.Read(got)
	must(t, err)
	_, err = server.Write(got)
	must(t, err)
	if _, echo, err := client.Read(timeout(t)); string(echo) != "x" {
		t.Errorf("got %q, %v", echo, err)
	}
}

func TestStuckWriteEnds(t *testing.T) {
	for want, interrupt := range map[error]func(net.Conn){
		os.ErrDeadlineExceeded: func(c net.Conn) { _ = c.SetWriteDeadline(time.Now()) },
		net.ErrClosed:          func(c net.Conn) { _ = c.Close() },
	} {
		_, server := connect(t)
		time.AfterFunc(50*time.Millisecond, func() { interrupt(server) })
		var err error
		for data := make([]byte, 1<<20); err == nil; {
			_, err = server.Write(data)
		}
		if !errors.Is(err, want) {
			t.Errorf("the write gives %v, want %v", err, want)
		}
	}
}

func TestTextIsRefused(t *testing.T) {
	client, server := connect(t)
	must(t, client.Write(timeout(t), websocket.MessageText, []byte("AMQP")))
	if _, _, err := client.Read(timeout(t)); websocket.CloseStatus(err) != websocket.StatusUnsupportedData {
		t.Errorf("the client reads %v", err)
	}
	if got, err := io.ReadAll(server); len(got) > 0 || err != nil {
		t.Errorf("the broker reads %q, %v", got, err)
	}
}

func TestHandshake(t *testing.T) {
	l, url := serve(t, "https://*.shop.test, localhost:3000", "", "http://[::1]:8080")
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			_ = c.Close()
		}
	}()
	status := func(origin, offered string) (int, string) {
		client, response, err := websocket.Dial(timeout(t), url, &websocket.DialOptions{
			HTTPHeader: http.Header{"Origin": strings.Fields(origin)}, Subprotocols: strings.Fields(offered),
		})
		if response == nil {
			t.Fatal(err)
		}
		if err == nil {
			_ = client.CloseNow()
		}
		return response.StatusCode, response.Header.Get("Sec-WebSocket-Protocol")
	}
	for _, c := range []struct {
		origin, offered string
		status          int
		chosen          string
	}{
		{"", "", 101, ""},
		{"", "amqp", 101, "amqp"},
		{"", "binary AMQPWSB10", 101, "AMQPWSB10"},
		{"", "mqtt", 400, ""},
		{url, "", 101, ""},
		{"https://EU.shop.test", "", 101, ""},
		{"https://localhost:3000", "", 101, ""},
		{"http://[::1]:8080", "", 101, ""},
		{"http://eu.shop.test", "", 403, ""},
		{"https://eu.shop.test.other.test", "", 403, ""},
		{"http://localhost:3001", "", 403, ""},
		{"null", "", 403, ""},
	} {
		if got, chosen := status(c.origin, c.offered); got != c.status || chosen != c.chosen {
			t.Errorf("%+v: got %d and %q", c, got, chosen)
		}
	}
	must(t, l.Close())
	if got, _ := status("", ""); got != http.StatusServiceUnavailable {
		t.Errorf("a closed listener answers %d", got)
	}
}

func TestMalformedOriginsAreRefused(t *testing.T) {
	for _, origin := range []string{"https://", "a.test,https://shop.test/", `shop\`} {
		if _, err := Listen(nil, []string{origin}, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), "websocket-origins") {
			t.Errorf("%q gives %v", origin, err)
		}
	}
}

func TestADeadlineDoesNotOutliveItsConnection(t *testing.T) {
	for _, clientFirst := range []bool{false, true} {
		l, url := serve(t)
		client, _, err := websocket.Dial(timeout(t), url, nil)
		must(t, err)
		t.Cleanup(func() { _ = client.CloseNow() })
		server, err := l.Accept()
		must(t, err)
		must(t, server.SetReadDeadline(time.Now().Add(time.Hour)))
		if clientFirst {
			must(t, client.CloseNow())
			_, _ = server.Read(make([]byte, 1))
		}
		_ = server.Close()
		pipe := weak.Make((*byte)(reflect.ValueOf(server.(*conn).input).UnsafePointer()))
		for ctx := timeout(t); pipe.Value() != nil; runtime.GC() {
			must(t, ctx.Err())
		}
	}
}
