package bench

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/server"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func startBroker(t *testing.T, limits server.Limits) *server.Server {
	broker, err := server.Start(server.Config{InMemory: true, Limits: limits})
	check(t, err)
	t.Cleanup(func() { check(t, broker.Close()) })
	return broker
}

func newPlan(broker *server.Server, publish, consume client.Protocol) Plan {
	return Plan{
		Publish: Side{broker.URL(), publish}, Consume: Side{broker.URL(), consume},
		Name: "t", Queues: 1, Exchange: direct, Publishers: 1, Consumers: 1, Size: 16, Ahead: 500, Count: 1000, Timeout: 30 * time.Second,
	}
}

func carryOut(t *testing.T, p Plan) (*Report, error) {
	t.Helper()
	check(t, p.Check())
	return Run(t.Context(), p, func(time.Duration, Counts) {})
}

func forProtocols(t *testing.T, test func(*testing.T, client.Protocol)) {
	for name, protocol := range map[string]client.Protocol{"0-9-1": client.AMQP091, "1.0": client.AMQP10} {
		t.Run(name, func(t *testing.T) { test(t, protocol) })
	}
}

func openChannel(t *testing.T, broker *server.Server) *amqp091.Channel {
	conn, err := amqp091.Dial(broker.URL())
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	ch, err := conn.Channel()
	check(t, err)
	return ch
}

// depthOf is -1 if the run's first queue does not exist.
func depthOf(t *testing.T, broker *server.Server) int {
	q, err := openChannel(t, broker).QueueDeclarePassive("tandemq-bench-t-1", true, false, false, false, nil)
	if err != nil {
		return -1
	}
	return q.Messages
}

func TestEveryShapeInEveryMix(t *testing.T) {
	broker := startBroker(t, server.Limits{FrameSize: 8 << 10})
	for name, shape := range map[string]func(*Plan){
		"past all credit": func(p *Plan) { p.Count, p.Ahead = freeCredit+5000, 20_000 },
		"one at a time":   func(p *Plan) { p.Count, p.Persistent, p.Confirms, p.Prefetch, p.Ahead = 20, true, 1, 1, 1 },
		"crowd":           func(p *Plan) { p.Queues, p.Publishers, p.Consumers, p.Confirms, p.Prefetch = 2, 3, 3, 7, 5 },
		"large":           func(p *Plan) { p.Count, p.Size, p.Confirms, p.Prefetch = 3, noiseSize+5000, 2, 2 },
		"rate":            func(p *Plan) { p.Count, p.Rate, p.Publishers = 50, 1000, 2 },
		"fanout":          func(p *Plan) { p.Exchange, p.Queues, p.Publishers = fanout, 4, 2 },
		"topic":           func(p *Plan) { p.Exchange, p.Queues, p.Bindings = topic, 3, 20 },
		"changing key":    func(p *Plan) { p.Exchange, p.Queues, p.Bindings, p.ChangingKey = topic, 3, 20, true },
		"quorum":          func(p *Plan) { p.QueueType, p.Persistent, p.Confirms, p.Prefetch = "quorum", true, 100, 100 },
		"stream":          func(p *Plan) { p.QueueType, p.Persistent, p.Confirms, p.Prefetch = "stream", true, 100, 100 },
	} {
		t.Run(name, func(t *testing.T) {
			forProtocols(t, func(t *testing.T, publish client.Protocol) {
				forProtocols(t, func(t *testing.T, consume client.Protocol) {
					p := newPlan(broker, publish, consume)
					shape(&p)
					report, err := carryOut(t, p)
					check(t, err)
					want := Counts{Sent: p.Count, Received: p.Count * p.copies()}
					if p.Confirms > 0 {
						want.Confirmed = p.Count
					}
					if report.Counts != want || !report.Complete || report.Delivery == nil || (report.Confirm != nil) != (p.Confirms > 0) {
						t.Errorf("got %+v, want %+v", report, want)
					}
					if p.Rate > 0 && report.Seconds < float64(p.Count-1)/p.Rate {
						t.Errorf("%d messages at %v a second took %v s", p.Count, p.Rate, report.Seconds)
					}
					if depthOf(t, broker) != -1 {
						t.Error("the queue was left")
					}
				})
			})
		})
	}
}

func TestBacklogIsKeptAndThenChecked(t *testing.T) {
	forProtocols(t, func(t *testing.T, protocol client.Protocol) {
		broker := startBroker(t, server.Limits{})
		live := newPlan(broker, protocol, protocol)
		live.Publishers, live.Prefetch = 2, 10
		fill, drain := live, live
		fill.Consumers, drain.Publishers = 0, 0

		_, err := carryOut(t, drain)
		wantError(t, err, "does not exist")
		_, err = carryOut(t, fill)
		check(t, err)
		_, err = carryOut(t, live)
		wantError(t, err, "holds 1000 messages")
		report, err := carryOut(t, drain)
		check(t, err)
		if depth := depthOf(t, broker); report.Received != 1000 || report.Delivery != nil || depth != 0 {
			t.Errorf("got %+v, and a depth of %d in a queue that another run made", report, depth)
		}

		_, err = carryOut(t, fill)
		check(t, err)
		_, _, err = openChannel(t, broker).Get("tandemq-bench-t-1", true)
		check(t, err)
		_, err = carryOut(t, drain)
		wantError(t, err, "1 never arrived")
	})
}

// tamper returns the URL of a proxy for AMQP 0-9-1, which sends the broker what
// edit returns in place of each publish. A publish has three frames, and edit may keep it.
func tamper(t *testing.T, broker *server.Server, edit func(number int, publish []byte) []byte) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	relay := func(from net.Conn) {
		defer from.Close()
		to, err := net.Dial("tcp", broker.Addr())
		if err != nil {
			return
		}
		defer to.Close()
		go func() { _, _ = io.Copy(from, to) }()
		_, _ = io.CopyN(to, from, 8)
		c := &conn091{wire: &wire{socket: from}, frameMax: maxFrame}
		var out []byte
		for number := 0; ; {
			f, err := c.next()
			if err != nil {
				return
			}
			out = codec091.AppendFrame(out, f.Type, f.Channel, f.Payload)
			if f.Type == codec091.FrameBody {
				out, number = edit(number, out), number+1
			} else if f.Type == codec091.FrameHeader || codec091.PeekMethod(f.Payload) == codec091.IDBasicPublish {
				continue
			}
			_, _ = to.Write(out)
			out = nil
		}
	}
	go func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			go relay(from)
		}
	}()
	return "amqp://guest:guest@" + listener.Addr().String()
}

func TestEachFaultIsCaught(t *testing.T) {
	broker := startBroker(t, server.Limits{})
	for _, fault := range []struct {
		text string
		want Faults
		// edit gets two messages in a row.
		edit func(a, b []byte) []byte
	}{
		{"1 never arrived", Faults{Lost: 1}, func(_, b []byte) []byte { return b }},
		{"1 repeated", Faults{Repeated: 1}, func(a, b []byte) []byte { return slices.Concat(a, a, b) }},
		{"1 never arrived, 1 repeated", Faults{Lost: 1, Repeated: 1}, func(a, _ []byte) []byte { return slices.Concat(a, a) }},
		{"1 out of order", Faults{Reordered: 1}, func(a, b []byte) []byte { return slices.Concat(b, a) }},
		{"1 damaged", Faults{Damaged: 1}, func(a, b []byte) []byte { a[len(a)-2] ^= 1; return slices.Concat(a, b) }},
	} {
		t.Run(fault.text, func(t *testing.T) {
			t.Parallel()
			forProtocols(t, func(t *testing.T, consume client.Protocol) {
				p := newPlan(broker, client.AMQP091, consume)
				p.Name, p.Size, p.Count, p.Timeout = strings.NewReplacer(" ", "", ",", "").Replace(fault.text), 100, 100, 2*time.Second
				var held []byte
				p.Publish.URL = tamper(t, broker, func(number int, publish []byte) []byte {
					switch number {
					case 50:
						held = publish
						return nil
					case 51:
						return fault.edit(held, publish)
					}
					return publish
				})
				report, err := carryOut(t, p)
				wantError(t, err, fault.text)
				if report == nil || report.Faults != fault.want || report.Error == "" {
					t.Errorf("got %+v, want %+v", report, fault.want)
				}
			})
		})
	}
}

// A closed loop would stop sending during the pause, and so time only one message as slow.
func TestRateChargesAPauseToEveryMessageThatWasDue(t *testing.T) {
	broker := startBroker(t, server.Limits{})
	p := newPlan(broker, client.AMQP091, client.AMQP091)
	p.Count, p.Rate, p.Ahead = 100, 1000, 1
	p.Publish.URL = tamper(t, broker, func(number int, publish []byte) []byte {
		if number == 0 {
			time.Sleep(300 * time.Millisecond)
		}
		return publish
	})
	report, err := carryOut(t, p)
	check(t, err)
	if report.Delivery.Min < 200_000 {
		t.Errorf("got %+v", report.Delivery)
	}
}

func TestBrokerThatStopsReadingEndsTheRun(t *testing.T) {
	t.Parallel()
	broker := startBroker(t, server.Limits{})
	p := newPlan(broker, client.AMQP091, client.AMQP10)
	p.Size, p.Count, p.Ahead, p.Confirms, p.Timeout = 100_000, 0, 0, 1000, 2*time.Second
	p.Publish.URL = tamper(t, broker, func(int, []byte) []byte { <-t.Context().Done(); return nil })
	report, err := carryOut(t, p)
	wantError(t, err, "did nothing for 2s")
	if report == nil || report.Lost != 0 || depthOf(t, broker) != -1 {
		t.Errorf("got %+v, want no loss of what was never confirmed, and the queue deleted", report)
	}
}

func TestSilentPortEndsTheRun(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	forProtocols(t, func(t *testing.T, protocol client.Protocol) {
		side := Side{"amqp://" + listener.Addr().String(), protocol}
		_, err := dial(t.Context(), &Plan{Timeout: 200 * time.Millisecond}, side)
		wantError(t, err, "did not answer within 200ms")
	})
}

func TestBrokersReasonIsShown(t *testing.T) {
	broker := startBroker(t, server.Limits{MessageSize: 10_000})
	forProtocols(t, func(t *testing.T, protocol client.Protocol) {
		p := newPlan(broker, protocol, protocol)
		p.Size, p.Confirms = 20_000, 10
		_, err := carryOut(t, p)
		wantError(t, err, "10000")
	})
}

func TestDeletedQueueEndsTheRun(t *testing.T) {
	broker := startBroker(t, server.Limits{})
	forProtocols(t, func(t *testing.T, protocol client.Protocol) {
		p := newPlan(broker, client.AMQP091, protocol)
		p.Count, p.Rate = 0, 100
		deleted := false
		_, err := Run(t.Context(), p, func(time.Duration, Counts) {
			if !deleted {
				deleted = true
				_, err := openChannel(t, broker).QueueDelete("tandemq-bench-t-1", false, false, false)
				check(t, err)
			}
		})
		wantError(t, err, `consumer of "tandemq-bench-t-1": the broker`)
	})
}

func TestInterruptReportsAndTidies(t *testing.T) {
	broker := startBroker(t, server.Limits{})
	forProtocols(t, func(t *testing.T, protocol client.Protocol) {
		p := newPlan(broker, protocol, protocol)
		p.Count, p.Ahead = 0, 10
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		report, err := Run(ctx, p, func(_ time.Duration, c Counts) {
			if c.Received > 0 {
				interrupt()
			}
		})
		check(t, err)
		if !report.Interrupted || report.Received == 0 || depthOf(t, broker) != -1 {
			t.Errorf("got %+v, want the queue deleted", report)
		}
	})
}
