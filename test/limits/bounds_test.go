package limits

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// limitsMemory is the budget of the brokers under test.
const limitsMemory = 192 << 20

// A limitedNode has a well-behaved client, which must be served to the end.
type limitedNode struct {
	*harness.Node
	bystander *amqp091.Channel
	queue     string
}

func startLimitedNode(t *testing.T, flags ...string) *limitedNode {
	n := &limitedNode{Node: harness.StartNode(t, append(flags, "--memory-limit", fmt.Sprint(limitsMemory))...)}
	n.bystander = n.ConfirmChannel(t)
	n.queue = harness.Queue(t, n.bystander, nil)
	t.Cleanup(func() {
		n.checkServed(t)
		checkPeakMemory(t, n.Node, limitsMemory/4*5) // the container that such a budget stands for
	})
	return n
}

func (n *limitedNode) checkServed(t *testing.T) {
	t.Helper()
	harness.Publish(t, n.bystander, "", n.queue, amqp091.Publishing{Body: []byte("served")})
	if got := harness.Get(t, n.bystander, n.queue).Body; string(got) != "served" {
		t.Fatalf("the bystander got %q", got)
	}
}

func wantLimit(t *testing.T, err any, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if got := fmt.Sprintf("%+v", err); !strings.Contains(got, text) {
			t.Errorf("got %s, want %q", got, text)
		}
	}
}

// A limitedMessage grows with n in one way, and is at its limit when n is most.
type limitedMessage struct {
	setting     string
	most, most1 int // in 0-9-1 and 1.0
	make        func(n int) (header any, body []byte)
}

func TestLimitsOnAMessage(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--max-message-size", "10000", "--max-header-size", "1000", "--max-header-elements", "50", "--max-nesting", "5")
	// The numbers leave room for what each protocol puts around the header or the body.
	for _, c := range []limitedMessage{
		{"10000", 10000, 9976, func(n int) (any, []byte) { return true, make([]byte, n) }},
		{"max-header-size is 1000", 987, 980, func(n int) (any, []byte) { return strings.Repeat("x", n), nil }},
		{"max-header-elements is 50", 49, 48, func(n int) (any, []byte) { return make([]any, n), nil }},
		{"max-nesting is 5", 5, 5, func(n int) (header any, _ []byte) {
			for header = true; n > 0; n-- {
				header = []any{header}
			}
			return header, nil
		}},
	} {
		t.Run(c.setting, func(t *testing.T) {
			ch := n.ConfirmChannel(t)
			queue, closed := harness.Queue(t, ch, nil), ch.NotifyClose(make(chan *amqp091.Error, 1))
			header, body := c.make(c.most)
			harness.Publish(t, ch, "", queue, amqp091.Publishing{Headers: amqp091.Table{"h": header}, Body: body})
			header, body = c.make(c.most + 1)
			harness.Check(t, ch.Publish("", queue, false, false, amqp091.Publishing{Headers: amqp091.Table{"h": header}, Body: body}))
			wantLimit(t, harness.Next(t, closed), "406", c.setting)

			encode := func(size int) []byte {
				header, body := c.make(size)
				encoded, err := (&amqp10.Message{Annotations: amqp10.Annotations{"h": header}, Data: [][]byte{body}}).MarshalBinary()
				harness.Check(t, err)
				return encoded
			}
			r := raw10.Open(t, &n.Endpoint)
			r.Attach(raw10.SenderAttach("/queues/" + queue))
			r.Transfer(raw10.Delivery(0), encode(c.most1))
			r.Outcomes(0, 0, codec10.DescAccepted)
			r.Transfer(raw10.Delivery(1), encode(c.most1+1))
			switch answer := r.Next().(type) {
			case *codec10.Detach:
				raw10.WantError(t, answer.Error, codec10.MessageSizeExceeded, c.setting)
			case *codec10.Disposition:
				raw10.WantError(t, answer.State.Error, codec10.ResourceLimitExceeded, c.setting)
			default:
				t.Fatalf("got %+v", answer)
			}
			harness.AwaitDepth(t, n.bystander, queue, 2)
		})
	}
}

func TestLimitsOnAConnection(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--max-frame-size", "128KiB", "--max-channels", "8", "--max-links", "3", "--max-unsettled", "4",
		"--max-message-size", "2000", "--max-partial-size", "3000", "--max-transaction-size", "5000")
	at := &n.Endpoint

	t.Run("frame size", func(t *testing.T) {
		r := raw091.OpenTuned(t, at, codec091.ConnectionTuneOK{})
		r.Write([]byte{byte(codec091.FrameBody), 0, 1, 0, 2, 0, 1})
		wantLimit(t, raw091.Expect[*codec091.ConnectionClose](r).Text, "FRAME_ERROR")
		r10 := raw10.Open(t, at)
		r10.Write([]byte{0, 2, 0, 1, 2, 0, 0, 0})
		raw10.WantError(t, raw10.Expect[codec10.Close](r10).Error, codec10.FramingError, "131072")
	})
	t.Run("frame size before open", func(t *testing.T) {
		r, _ := raw091.Greet(t, at)
		r.Write([]byte{byte(codec091.FrameMethod), 0, 0, 0, 1, 0, 0}, make([]byte, 64<<10-7))
		wantLimit(t, raw091.Expect[*codec091.ConnectionClose](r).Text, "over 65536 bytes")
		r.ExpectEOF()
	})
	t.Run("channels, sessions and links", func(t *testing.T) {
		r := raw091.OpenTuned(t, at, codec091.ConnectionTuneOK{})
		for channel := range uint16(7) {
			r.Write(raw091.On(channel+2, &codec091.ChannelOpen{}))
			r.Expect(&codec091.ChannelOpenOK{})
		}
		r.Write(raw091.On(9, &codec091.ChannelOpen{}))
		wantLimit(t, raw091.Expect[*codec091.ConnectionClose](r).Text, "8")

		r10 := raw10.Open(t, at)
		r10.Write(codec10.AppendFrame(nil, 7, &codec10.Begin{}, nil))
		raw10.Expect[codec10.Begin](r10)
		r10.Write(codec10.AppendFrame(nil, 8, &codec10.Begin{}, nil))
		raw10.WantError(t, raw10.Expect[codec10.Close](r10).Error, codec10.FramingError, "channel-max is 7")

		r10 = raw10.Open(t, at)
		attach := raw10.SenderAttach("/queues/" + n.queue)
		attach.Handle = 2
		r10.Attach(attach)
		attach.Name, attach.Handle = "another", 3
		r10.Send(attach)
		raw10.WantError(t, raw10.Expect[codec10.Close](r10).Error, codec10.FramingError, "handle-max is 2")
	})
	t.Run("unsettled deliveries", func(t *testing.T) {
		queue := harness.Queue(t, n.bystander, nil)
		for range 10 {
			harness.Publish(t, n.bystander, "", queue, amqp091.Publishing{})
		}
		deliveries := harness.Consume(t, at.Channel(t), queue)
		harness.AwaitDepth(t, n.bystander, queue, 6)
		receiver := at.Receiver(t, "/queues/"+queue, &amqp10.ReceiverOptions{Credit: 100})
		harness.AwaitDepth(t, n.bystander, queue, 2)
		harness.Check(t, harness.Next(t, deliveries).Ack(false))
		harness.AwaitDepth(t, n.bystander, queue, 1)
		harness.Accept(t, receiver)
		harness.AwaitDepth(t, n.bystander, queue, 0)
	})
	t.Run("half-sent messages", func(t *testing.T) {
		r := raw091.Open(t, at)
		begin := func(channel uint16, size int) []byte {
			whole := codec091.AppendContent(raw091.On(channel, &codec091.ChannelOpen{}, &codec091.BasicPublish{}), channel, []byte{0, 0}, make([]byte, size-2), 4096)
			return whole[:len(whole)-(size-2)-codec091.FrameOverhead]
		}
		r.Write(begin(2, 1500), begin(3, 1500))
		r.Expect(&codec091.ChannelOpenOK{}, &codec091.ChannelOpenOK{})
		r.ExpectQuiet()
		r.Write(begin(4, 3))
		r.Expect(&codec091.ChannelOpenOK{})
		wantLimit(t, raw091.Expect[*codec091.ChannelClose](r).Text, "3003 bytes", "max-partial-size")

		r10 := raw10.Open(t, at)
		for handle, size := range []int{1500, 1500, 1} {
			attach, part := raw10.SenderAttach("/queues/"+n.queue), raw10.Delivery(uint32(handle))
			attach.Name, attach.Handle, part.Handle, part.More = fmt.Sprint(handle), uint32(handle), uint32(handle), true
			r10.Attach(attach)
			r10.Transfer(part, make([]byte, size))
		}
		raw10.WantError(t, raw10.Expect[codec10.Detach](r10).Error, codec10.ResourceLimitExceeded, "max-partial-size")
	})
	t.Run("transaction size", func(t *testing.T) {
		ch := at.Channel(t)
		queue := harness.Queue(t, ch, nil)
		closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
		harness.Check(t, ch.Tx())
		for sent := range 5 {
			if sent == 2 {
				harness.Check(t, ch.TxCommit())
			}
			harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: make([]byte, 1600)})
		}
		wantLimit(t, harness.Next(t, closed), "406", "max-transaction-size")
		harness.AwaitDepth(t, n.bystander, queue, 2)
	})
}

func TestLimitsOnConnections(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--max-connections", "3", "--max-handshakes", "2", "--handshake-timeout", "1m")
	last := n.Dial091(t)
	n.Dial10(t, nil)
	_, err := amqp091.Dial(n.URL())
	harness.Eventually(t, "the refusal in the log", func() bool { return err != nil && strings.Contains(n.Log(), "max-connections") })
	r := raw10.Dial(t, &n.Endpoint)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: "one too many"})
	raw10.Expect[codec10.Open](r)
	raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, codec10.ConnectionForced, "limit (3) is reached")
	harness.Check(t, last.Close())

	var stalled []*raw091.Client
	for range 3 {
		r, _ := raw091.Greet(t, &n.Endpoint)
		stalled = append(stalled, r)
	}
	stalled[0].ExpectEOF()
	stalled[2].Write(raw091.Login(nil))
	raw091.Expect[*codec091.ConnectionTune](stalled[2])
	harness.Eventually(t, "room for a new connection", func() bool {
		conn, err := amqp091.Dial(n.URL())
		return err == nil && conn.Close() == nil
	})
}

func TestLimitsOnTime(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--handshake-timeout", "1500ms", "--consumer-timeout", "200ms")
	silent, greeted := n.DialTCP(t), n.DialTCP(t)
	_, err := io.WriteString(greeted, protocol.HeaderSASL)
	harness.Check(t, err)

	ch := n.ConfirmChannel(t)
	queue, closed := harness.Queue(t, ch, nil), ch.NotifyClose(make(chan *amqp091.Error, 1))
	harness.Publish(t, ch, "", queue, amqp091.Publishing{})
	harness.Next(t, harness.Consume(t, ch, queue))
	wantLimit(t, harness.Next(t, closed), "406", "timed out")
	harness.AwaitDepth(t, n.bystander, queue, 1)

	for _, socket := range []net.Conn{silent, greeted} {
		_, err := io.ReadAll(socket)
		harness.Check(t, err)
	}
}

func TestLimitsOnHTTP(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--max-http-body-size", "1000", "--max-http-connections", "5")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for size, want := range map[int]int{1000: http.StatusCreated, 1001: http.StatusRequestEntityTooLarge} {
		request, err := http.NewRequest(http.MethodPut, "http://guest:guest@"+n.HTTPAddr+"/api/queues/%2F/q", strings.NewReader(fmt.Sprintf("%*s", size, "{}")))
		harness.Check(t, err)
		request.Header.Set("Content-Type", "application/json")
		response, err := client.Do(request)
		harness.Check(t, err)
		harness.Check(t, response.Body.Close())
		if response.StatusCode != want {
			t.Errorf("a body of %d bytes got %s", size, response.Status)
		}
	}

	var sockets []net.Conn
	for range 6 {
		sockets = append(sockets, harness.Endpoint{Addr: n.HTTPAddr}.DialTCP(t))
	}
	_, err := io.ReadAll(sockets[5])
	harness.Check(t, err)
	wantLimit(t, n.Log(), "max-http-connections is 5")
	harness.Check(t, sockets[0].Close())
	harness.Eventually(t, "room for a request", n.Ready)
}
