package protocol_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	goamqp "github.com/Azure/go-amqp"
	"github.com/cockroachdb/pebble/v2/vfs"
	rabbit "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog/standalone"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/protocol/spool"
	"github.com/tandemq/tandemq/storage"
)

// tinyShare is a spool's share, and the largest message.
const tinyShare = 256 << 10

// A crampedNode has so small a spool that a few messages overflow it. It must be
// empty once the clients have gone.
type crampedNode struct {
	*testing.T
	addr  string
	spool *spool.Spool
	ch    *rabbit.Channel
	// room is the disk's, and wrapped hides that new sockets are plain, as TLS does.
	room     atomic.Int64
	wrapped  atomic.Bool
	warnings atomic.Int64
}

type narrowListener struct {
	net.Listener
	wrapped *atomic.Bool
}

func (l narrowListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	_ = socket.(*net.TCPConn).SetWriteBuffer(32 << 10)
	if l.wrapped.Load() {
		return struct{ net.Conn }{socket}, nil
	}
	return socket, nil
}

// Write counts the log's lines about abandoned clients.
func (n *crampedNode) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("the client has taken nothing")) {
		n.warnings.Add(1)
	}
	return len(line), nil
}

func startCrampedNode(t *testing.T) *crampedNode {
	t.Parallel()
	st, err := storage.Open(storage.Options{Dir: "/state", FS: vfs.NewMem()})
	check(t, err)
	log, err := standalone.Start(st, bridge.Inspect)
	check(t, err)
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	n := &crampedNode{T: t, addr: socket.Addr().String()}
	n.room.Store(1 << 30)
	n.spool = spool.New(spool.Config{Dir: t.TempDir(), DiskRoom: n.room.Load, Share: tinyShare, InputShare: tinyShare, MessageSize: tinyShare})
	limits := protocol.DefaultLimits()
	limits.MessageSize = tinyShare
	listener := protocol.Serve(&protocol.Config{
		Log: log, Auth: newDoorman(t).logins, Limits: limits, Logger: zerolog.New(n), Spool: n.spool, Plain: bridge.Plain,
		NewConverter: func() protocol.Converter { return &bridge.Converter{} }, AMQP091: amqp091.New, AMQP10: amqp10.New,
	}, narrowListener{socket, &n.wrapped})
	t.Cleanup(func() {
		listener.Close("the test is over")
		check(t, errors.Join(log.Close(), st.Close()))
		n.await("an empty spool", func() bool {
			memory, disk := n.spool.Usage()
			return memory == 0 && disk == 0
		})
		if !n.spool.ReadBuffers.Take(tinyShare/4) || !n.spool.Answers.Take(tinyShare/2) {
			t.Error("a budget has not been given back")
		}
	})
	n.ch = n.dial().channel()
	check(t, n.ch.Confirm(false))
	return n
}

func (n *crampedNode) await(what string, condition func() bool) {
	n.Helper()
	for end := time.Now().Add(time.Minute); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			n.Fatalf("timed out waiting for %s", what)
		}
	}
}

// awaitSpill waits until so many bytes are on disk, and memory is within the share.
func (n *crampedNode) awaitSpill(least int64) {
	n.Helper()
	n.await("the spool to use its disk", func() bool {
		memory, disk := n.spool.Usage()
		return memory <= tinyShare && disk >= least
	})
}

// A stallable socket keeps its client library from reading.
type stallable struct {
	net.Conn
	n       *crampedNode
	stalled sync.RWMutex
}

func (n *crampedNode) dial() *stallable {
	socket, err := net.Dial("tcp", n.addr)
	check(n, err)
	check(n, socket.(*net.TCPConn).SetReadBuffer(128<<10))
	n.Cleanup(func() { _ = socket.Close() })
	return &stallable{Conn: socket, n: n}
}

func (s *stallable) Read(p []byte) (int, error) {
	s.stalled.RLock()
	s.stalled.RUnlock() //nolint:staticcheck // it only waits
	return s.Conn.Read(p)
}

func (s *stallable) stall() (resume func()) {
	s.stalled.Lock()
	resume = sync.OnceFunc(s.stalled.Unlock)
	s.n.Cleanup(resume)
	return resume
}

func (s *stallable) channel() *rabbit.Channel {
	conn, err := rabbit.Open(s, rabbit.Config{SASL: []rabbit.Authentication{&rabbit.PlainAuth{Username: "guest", Password: "guest"}}, Vhost: "/"})
	check(s.n, err)
	ch, err := conn.Channel()
	check(s.n, err)
	return ch
}

func (s *stallable) session() *goamqp.Session {
	conn, err := goamqp.NewConn(s.n.Context(), s, &goamqp.ConnOptions{SASLType: goamqp.SASLTypePlain("guest", "guest")})
	check(s.n, err)
	session, err := conn.NewSession(s.n.Context(), nil)
	check(s.n, err)
	return session
}

// body is the ith of a run of small and large ones.
func body(i int) []byte {
	data := make([]byte, []int{10, 200 << 10, 3000, 20 << 10, 15 << 10}[i%5])
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)}).Read(data)
	return data
}

func (n *crampedNode) declare(queue string) {
	_, err := n.ch.QueueDeclare(queue, false, false, false, false, nil)
	check(n, err)
}

func (n *crampedNode) fill(queue string, count int) {
	for i := range count {
		confirm, err := n.ch.PublishWithDeferredConfirm("", queue, false, false, rabbit.Publishing{Body: body(i)})
		check(n, err)
		if !confirm.Wait() {
			n.Fatalf("message %d was refused", i)
		}
	}
}

func (n *crampedNode) expect(count int, next func() []byte) {
	n.Helper()
	for i := range count {
		if got := next(); !bytes.Equal(got, body(i)) {
			n.Fatalf("message %d is %d bytes that begin %.8x, want %.8x", i, len(got), got, body(i))
		}
	}
}

func (s *stallable) consume091(queue string) (next func() []byte) {
	deliveries, err := s.channel().Consume(queue, "", true, false, false, false, nil)
	check(s.n, err)
	return func() []byte { return (<-deliveries).Body }
}

func (s *stallable) consume10(queue string) (next func() []byte) {
	receiver, err := s.session().NewReceiver(s.n.Context(), "/queues/"+queue, &goamqp.ReceiverOptions{Credit: 1000})
	check(s.n, err)
	return func() []byte {
		ctx, cancel := context.WithTimeout(s.n.Context(), time.Minute)
		defer cancel()
		m, err := receiver.Receive(ctx, nil)
		check(s.n, err)
		return m.GetData()
	}
}

func TestStalledConsumersWaitOnDiskAndLoseNothing(t *testing.T) {
	const consumers, count = 12, 25
	n := startCrampedNode(t)
	var reads []func()
	for i := range consumers {
		queue := fmt.Sprint("q", i)
		n.declare(queue)
		n.wrapped.Store(i%4 >= 2)
		socket := n.dial()
		next := []func(string) func() []byte{socket.consume091, socket.consume10}[i%2](queue)
		resume := socket.stall()
		n.fill(queue, count)
		reads = append(reads, func() {
			resume()
			n.expect(count, next)
		})
	}
	n.awaitSpill(4 * tinyShare)
	n.declare("healthy")
	n.fill("healthy", count)
	n.expect(count, n.dial().consume091("healthy"))
	for _, read := range reads[:consumers-4] { // the others leave with theirs unread
		read()
	}
}

func TestUnreadReturnsWaitOnDisk(t *testing.T) {
	const count = 50
	n := startCrampedNode(t)
	socket := n.dial()
	ch := socket.channel()
	returns := ch.NotifyReturn(make(chan rabbit.Return, count))
	resume := socket.stall()
	for i := range count {
		check(t, ch.Publish("", "nowhere", true, false, rabbit.Publishing{Body: body(i)}))
	}
	n.awaitSpill(4 * tinyShare)
	resume()
	n.expect(count, func() []byte { return (<-returns).Body })
}

func TestWithoutDiskAStalledConsumerIsClosedAndItsMessagesReturn(t *testing.T) {
	const consumers, count = 12, 25
	n := startCrampedNode(t)
	n.room.Store(0)
	for i := range consumers {
		queue := fmt.Sprint("q", i)
		n.declare(queue)
		socket := n.dial()
		_, err := socket.channel().Consume(queue, "", false, false, false, false, nil)
		check(t, err)
		socket.stall()
		n.fill(queue, count)
	}
	n.await("the first consumer's messages", func() bool {
		q, err := n.ch.QueueDeclarePassive("q0", false, false, false, false, nil)
		return err == nil && q.Consumers == 0 && q.Messages == count
	})
	if _, disk := n.spool.Usage(); disk > 0 || n.spool.Short() || n.warnings.Load() == 0 {
		t.Fatalf("%d bytes are on disk, memory is short: %v, and %d warnings were logged", disk, n.spool.Short(), n.warnings.Load())
	}
	n.room.Store(1 << 30)
	n.expect(count, n.dial().consume091("q0"))
}

func TestOpenTransactionsWaitOnDisk(t *testing.T) {
	const count = 20
	n := startCrampedNode(t)
	channels := make([]*rabbit.Channel, 4)
	for i := range channels {
		n.declare(fmt.Sprint("q", i))
		channels[i] = n.dial().channel()
		check(t, channels[i].Tx())
		for j := range count {
			check(t, channels[i].Publish("", fmt.Sprint("q", i), false, false, rabbit.Publishing{Body: body(j)}))
		}
	}
	n.awaitSpill(12 * tinyShare)

	// Now that the budget is used up, large messages also arrive by way of the disk.
	n.declare("healthy")
	sender, err := n.dial().session().NewSender(t.Context(), "/queues/healthy", nil)
	check(t, err)
	for i := range count {
		check(t, sender.Send(t.Context(), goamqp.NewMessage(body(i)), nil))
	}
	n.fill("healthy", count)
	next := n.dial().consume091("healthy")
	n.expect(count, next)
	n.expect(count, next)

	check(t, channels[1].TxRollback())
	for _, i := range []int{0, 3} {
		check(t, channels[i].TxCommit())
		n.expect(count, n.dial().consume091(fmt.Sprint("q", i)))
	}
}

func TestInputThatFitsNowhereIsRefusedByName(t *testing.T) {
	n := startCrampedNode(t)
	n.room.Store(0)
	n.declare("q")
	ch := n.dial().channel()
	closed := ch.NotifyClose(make(chan *rabbit.Error, 1))
	check(t, ch.Tx())
	for range 2 {
		check(t, ch.Publish("", "q", false, false, rabbit.Publishing{Body: body(1)}))
	}
	if err := <-closed; err.Code != 406 || !strings.Contains(err.Reason, "memory-limit") || !strings.Contains(err.Reason, "disk-free-limit") {
		t.Fatalf("got %v", err)
	}
	n.fill("q", 5)
}
