package protocol

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
)

// echo is a Handler for a protocol of lines, which it sends back.
type echo struct {
	*Conn
	opened func(*Conn)
	open   bool
}

func (e *echo) Input(data []byte) int {
	if !e.open {
		e.open = true
		if e.Open(&command.OpenConnection{}) != nil {
			e.Close()
		}
		e.opened(e.Conn)
	}
	used := bytes.LastIndexByte(data, '\n') + 1
	e.Out = append(e.Out, data[:used]...)
	return used
}

func (e *echo) Perform(effect *command.Effect) { e.Out = fmt.Appendln(e.Out, effect.Tag) }
func (e *echo) KeepAlive()                     { e.Out = append(e.Out, "alive\n"...) }
func (e *echo) Stop(cause Cause, reason string) {
	e.Out = fmt.Appendln(e.Out, cause, reason)
	e.Close()
}

// recorder is a Log for one connection.
type recorder struct {
	commandlog.Log // for what a connection does not call
	receiver       chan commandlog.Receiver
	events         chan string
}

func (r recorder) Connect(receiver commandlog.Receiver) (command.ConnID, error) {
	r.receiver <- receiver
	return 1, nil
}

func (r recorder) Submit(b command.Batch) {
	for _, cmd := range b.Commands {
		r.events <- fmt.Sprintf("%T", cmd)
	}
}

func (r recorder) Disconnect(command.ConnID) { r.events <- "disconnect" }
func (recorder) Admit(command.ConnID)        {}

// A fixture is a listener with one open connection.
type fixture struct {
	*testing.T
	recorder
	listener *Listener
	socket   net.Conn
	lines    *bufio.Reader
}

func newFixture(t *testing.T, opened func(*Conn)) *fixture {
	t.Parallel()
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{T: t, recorder: recorder{nil, make(chan commandlog.Receiver, 1), make(chan string, 8)}}
	f.listener = Serve(&Config{Log: f.recorder, Limits: DefaultLimits(), AMQP091: func(c *Conn) Handler {
		return &echo{Conn: c, opened: opened}
	}}, port)
	t.Cleanup(func() { f.listener.Close("the test is over") })
	if f.socket, err = net.Dial("tcp", port.Addr().String()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.socket.Close() })
	_ = f.socket.SetDeadline(time.Now().Add(30 * time.Second))
	f.lines = bufio.NewReader(f.socket)
	f.roundTrip(Header091)
	return f
}

func (f *fixture) roundTrip(line string) {
	f.Helper()
	if _, err := io.WriteString(f.socket, line+"\n"); err != nil {
		f.Fatal(err)
	}
	f.expect(line)
}

func (f *fixture) expect(want string) {
	f.Helper()
	if got, err := f.lines.ReadString('\n'); got != want+"\n" {
		f.Fatalf("got %d bytes %.60q (%v), want %d bytes %.60q", len(got), got, err, len(want)+1, want)
	}
}

func (f *fixture) expectEnd() {
	f.Helper()
	if rest, err := io.ReadAll(f.lines); err != nil || len(rest) > 0 {
		f.Fatalf("got %.60q (%v), want a close", rest, err)
	}
	_ = f.socket.Close()
}

func TestFramesOfEverySizeCrossTheBuffers(t *testing.T) {
	f := newFixture(t, func(*Conn) {})
	for i, size := range []int{0, smallRead - 2, smallRead - 1, smallRead, 1, bufferSize - 2, bufferSize - 1, bufferSize, 5 * bufferSize, 3, smallRead} {
		f.roundTrip(strings.Repeat(string(rune('a'+i)), size))
	}
}

func TestEffectsArePerformedInOrderBeforeAnEviction(t *testing.T) {
	f := newFixture(t, func(*Conn) {})
	effects := make([]command.Effect, 50_000) // several writes
	for i := range effects {
		effects[i] = command.Effect{Kind: command.Confirmed, Tag: uint64(i)}
	}
	receiver := <-f.receiver
	receiver.Receive(effects)
	receiver.Evict("no majority")
	for i := range effects {
		f.expect(fmt.Sprint(i))
	}
	f.expect(fmt.Sprint(Forced, " no majority"))
	f.expectEnd()
}

func TestAClientThatVanishesLeavesTheBroker(t *testing.T) {
	f := newFixture(t, func(*Conn) {})
	_ = f.socket.Close()
	for _, want := range []string{"*command.OpenConnection", "*command.CloseConnection", "disconnect"} {
		if got := <-f.events; got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestASilentClientTimesOut(t *testing.T) {
	f := newFixture(t, func(c *Conn) { c.SetIdleTimeout(20 * time.Millisecond) })
	f.expect(fmt.Sprint(TimedOut, " nothing was received for 20ms"))
	f.expectEnd()
}

func TestAQuietBrokerSendsKeepAlives(t *testing.T) {
	f := newFixture(t, func(c *Conn) { c.SetKeepAlive(20 * time.Millisecond) })
	f.expect("alive")
	f.expect("alive")
}

func TestCloseDoesNotWaitForAClientThatNeverHangsUp(t *testing.T) {
	f := newFixture(t, func(*Conn) {})
	f.listener.Close("going down")
	f.expect(fmt.Sprint(Forced, " going down"))
}
