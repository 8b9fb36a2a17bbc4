package protocol

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
)

// A turnstile is a log that admits a connection once for each value sent to it.
type turnstile struct {
	recorder
	turns chan struct{}
}

func (t turnstile) Admit(command.ConnID) { <-t.turns }

func TestAReaderThatIsNotAdmittedIsNeitherSilentNorStuck(t *testing.T) {
	t.Parallel()
	const idle = 100 * time.Millisecond
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{T: t, recorder: recorder{nil, make(chan commandlog.Receiver, 1), make(chan string, 8)}}
	log := turnstile{f.recorder, make(chan struct{})}
	opened := func(c *Conn) {
		c.SetIdleTimeout(idle)
		c.SetKeepAlive(idle)
	}
	f.listener = Serve(&Config{Log: log, Limits: DefaultLimits(), AMQP091: func(c *Conn) Handler { return &echo{Conn: c, opened: opened} }}, port)
	defer f.listener.Close("the test is over")
	defer close(log.turns)
	if f.socket, err = net.Dial("tcp", port.Addr().String()); err != nil {
		t.Fatal(err)
	}
	_ = f.socket.SetDeadline(time.Now().Add(30 * time.Second))
	f.lines = bufio.NewReader(f.socket)
	expectPastKeepAlives := func(want string) {
		t.Helper()
		for next, _ := f.lines.Peek(6); string(next) == "alive\n"; next, _ = f.lines.Peek(6) {
			f.expect("alive")
		}
		f.expect(want)
	}

	_, _ = io.WriteString(f.socket, Header091+"unread\n")
	for range 5 { // for much longer than the idle time-out
		f.expect("alive")
	}
	log.turns <- struct{}{}
	expectPastKeepAlives(Header091 + "unread")

	(<-f.receiver).Evict("no majority")
	expectPastKeepAlives(fmt.Sprint(Forced, " no majority"))
	f.expectEnd()
}
