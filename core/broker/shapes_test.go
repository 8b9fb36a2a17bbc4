package broker_test

import (
	"fmt"
	"math"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// A lopsided run has one thing that is far larger than a step's budget.
type lopsided struct {
	*wildRun
	n       int // how large
	padding int // of each message
	width   int // the queues that one message may reach
	// holder has the large thing, and other is a second client.
	holder, other command.ConnID
	delivered     []int // the numbers of the messages that other has got
	replies       []command.Reply
}

var first = command.On{Channel: 1}

func (l *lopsided) connect(serial uint64) command.ConnID {
	conn := l.rigs[0].Incarnation("").Conn(serial)
	l.apply(conn, &command.OpenConnection{VHost: "/", User: "guest", Protocol: message.AMQP091},
		&command.OpenChannel{Channel: 1}, &command.Grant{Channel: 1, Bytes: math.MaxUint32})
	return conn
}

func (l *lopsided) repeat(conn command.ConnID, count int, one func(i int) command.Command) {
	commands := make([]command.Command, count)
	for i := range commands {
		commands[i] = one(i)
	}
	for chunk := range slices.Chunk(commands, 20) { // as reads from a socket are bounded
		l.apply(conn, chunk...)
	}
	l.rest()
}

// rest ticks until nothing is due.
func (l *lopsided) rest() {
	for l.due() {
		l.apply(0, &command.Tick{})
	}
}

func (l *lopsided) declare(name string, args ...message.Field) {
	l.apply(l.other, &command.DeclareQueue{On: first, Name: name, Durable: true, Args: args})
}

func (l *lopsided) message(exchange, key string, i int, header ...any) *command.Publish {
	headers := map[string]any{"n": i, "x-group-id": i}
	if len(header) > 0 {
		headers[header[0].(string)] = header[1]
	}
	m := plainMessage(headers, l.padding)
	m.Exchange, m.RoutingKey, m.Durable = exchange, key, true
	return &command.Publish{On: first, Message: m}
}

func (l *lopsided) fill(queue string, from, count int) {
	l.repeat(l.other, count, func(i int) command.Command { return l.message("", queue, from+i) })
}

// holdAll leaves holder with n unsettled messages of queue a, and as many behind them.
func (l *lopsided) holdAll(args ...message.Field) {
	l.declare("a", args...)
	l.fill("a", 0, 2*l.n)
	l.apply(l.holder, &command.Consume{On: first, Queue: "a", Consumer: "c", Prefetch: uint32(l.n)})
	l.rest()
	l.apply(l.holder, &command.Cancel{On: first, Consumer: "c"})
}

// fanOut binds n queues to the exchange x.
func (l *lopsided) fanOut(kind string, args ...message.Field) {
	l.width = l.n
	l.apply(l.other, &command.DeclareExchange{On: first, Name: "x", Type: kind, Durable: true, Args: message.Table{{Name: "x-delayed-type", Value: "fanout"}}})
	l.manyQueues(args...)
	l.repeat(l.other, l.n, func(i int) command.Command {
		return &command.Bind{On: first, Source: "x", Destination: fmt.Sprint("q", i)}
	})
}

func (l *lopsided) manyQueues(args ...message.Field) {
	l.repeat(l.other, l.n, func(i int) command.Command {
		return &command.DeclareQueue{On: first, Name: fmt.Sprint("q", i), Durable: true, Args: args}
	})
}

func (l *lopsided) manyConsumers(c command.Consume, args ...message.Field) {
	l.declare("a", args...)
	l.repeat(l.holder, l.n, func(i int) command.Command {
		c := c
		c.On, c.Queue, c.Consumer = first, "a", fmt.Sprint(i)
		return &c
	})
}

func (l *lopsided) manyBindings() {
	l.declare("a")
	l.apply(l.other, &command.DeclareExchange{On: first, Name: "x", Type: "topic", Durable: true})
	l.repeat(l.other, l.n, func(i int) command.Command {
		return &command.Bind{On: first, Source: "x", Destination: "a", Key: fmt.Sprint(i)}
	})
}

// ask returns the answer to a command.
func (l *lopsided) ask(conn command.ConnID, c command.Command) command.Reply {
	l.replies = nil
	l.apply(conn, c)
	if len(l.replies) == 0 || l.replies[len(l.replies)-1].Err != nil {
		l.Fatalf("%T was answered by %+v", c, l.replies)
	}
	return l.replies[len(l.replies)-1]
}

func (l *lopsided) want(what string, got, want int) {
	l.Helper()
	if got != want {
		l.Fatalf("%s: got %d, want %d", what, got, want)
	}
}

func (l *lopsided) wantDepth(queue string, want int) {
	l.Helper()
	l.want("the depth of "+queue, int(l.ask(l.other, &command.DeclareQueue{On: first, Name: queue, Passive: true}).Messages), want)
}

// wantAllInOrder starts a consumer at once, which must see nothing of a requeue that is under way.
func (l *lopsided) wantAllInOrder() {
	l.apply(l.other, &command.Consume{On: first, Queue: "a", Consumer: "d", NoAck: true})
	l.rest()
	l.want("deliveries", len(l.delivered), 2*l.n)
	if !slices.IsSorted(l.delivered) {
		l.Fatalf("the order is %v", l.delivered)
	}
}

func (l *lopsided) nackAll(outcome command.Outcome) *command.Settle {
	return &command.Settle{On: first, Last: math.MaxUint64, Outcome: outcome, Answer: true}
}

func (l *lopsided) wantNo(what string, count int) { l.want(what, count, 0) }

func deadLettersTo(exchange, key string) []message.Field {
	return []message.Field{{Name: "x-dead-letter-exchange", Value: exchange}, {Name: "x-dead-letter-routing-key", Value: key}}
}

var (
	longLife = message.Field{Name: "x-message-ttl", Value: int32(1e6)}
	grouped  = message.Field{Name: "x-message-groups", Value: true}
)

// A shape builds its state, and returns the change that would be one huge step, with its checks.
var shapes = map[string]func(l *lopsided) (change func()){
	"a holder leaves": func(l *lopsided) func() {
		l.holdAll(longLife)
		return func() {
			l.submit(l.holder, &command.CloseConnection{})
			l.wantAllInOrder()
		}
	},
	"a holder of groups is evicted": func(l *lopsided) func() {
		l.holdAll(grouped)
		return func() {
			l.submit(0, &command.Evict{Conn: l.holder})
			l.wantDepth("a", 2*l.n)
			l.wantAllInOrder()
		}
	},
	"a holder requeues all": func(l *lopsided) func() {
		l.holdAll()
		return func() {
			l.submit(l.holder, l.nackAll(command.Nack))
			l.wantAllInOrder()
		}
	},
	"a holder rejects all": func(l *lopsided) func() {
		l.declare("b")
		l.holdAll(deadLettersTo("", "b")...)
		return func() {
			l.ask(l.holder, l.nackAll(command.Reject))
			l.wantDepth("b", l.n)
		}
	},
	"requeued messages are purged": func(l *lopsided) func() {
		l.holdAll()
		l.ask(l.holder, l.nackAll(command.Nack))
		return func() {
			l.want("purged", int(l.ask(l.other, &command.PurgeQueue{On: first, Name: "a"}).Messages), 2*l.n)
			l.wantDepth("a", 0)
		}
	},
	"requeued messages get a time to live": func(l *lopsided) func() {
		l.holdAll()
		l.ask(l.holder, l.nackAll(command.Nack))
		return func() {
			l.ask(l.other, &command.SetPolicy{VHost: "/", Policy: policy.Policy{Name: "p", ApplyTo: "all", Pattern: "a", Definition: message.Table{{Name: "message-ttl", Value: int8(5)}}}})
			l.now += 10
			l.rest()
			l.wantDepth("a", 0)
		}
	},
	"a queue with requeued messages is deleted": func(l *lopsided) func() {
		l.holdAll()
		l.ask(l.holder, l.nackAll(command.Nack))
		return func() {
			l.submit(l.holder, &command.DeleteQueue{On: first, Name: "a"})
			l.declare("a")
			l.wantDepth("a", 0)
		}
	},
	"a burst goes to a wide fan-out": func(l *lopsided) func() {
		l.fanOut("fanout")
		return func() {
			l.repeat(l.holder, 12, func(i int) command.Command { return l.message("x", "", i) })
			l.wantDepth("q0", 12)
		}
	},
	"delayed messages fall due for a wide fan-out": func(l *lopsided) func() {
		l.fanOut("x-delayed-message")
		l.repeat(l.holder, 12, func(i int) command.Command { return l.message("x", "", i, "x-delay", 5) })
		return func() {
			l.now += 10
			l.rest()
			l.wantDepth("q0", 12)
		}
	},
	"a message waits in many queues, and then dies in each": func(l *lopsided) func() {
		l.declare("b")
		l.fanOut("fanout", append(deadLettersTo("", "b"), message.Field{Name: "x-message-ttl", Value: int8(5)})...)
		p := l.message("x", "", 0)
		p.Link = &command.LinkPublish{DeliverAfter: 5}
		return func() {
			l.apply(l.holder, p)
			for range 2 {
				l.now += 10
				l.rest()
			}
			l.wantDepth("b", l.n)
		}
	},
	"dead letters go to a wide fan-out": func(l *lopsided) func() {
		l.fanOut("fanout")
		l.declare("a", append(deadLettersTo("x", ""), message.Field{Name: "x-message-ttl", Value: int8(5)})...)
		l.fill("a", 0, 12)
		return func() {
			l.now += 10
			l.rest()
			l.wantDepth("q0", 12)
		}
	},
	"a connection with many consumers closes": func(l *lopsided) func() {
		l.manyConsumers(command.Consume{}, message.Field{Name: "x-single-active-consumer", Value: true})
		return func() {
			l.ask(l.holder, &command.CloseConnection{})
			l.wantNo("consumers", len(listAll(l, l.rigs[0].Machine, &report.QueueConsumers{VHost: "/", Queue: "a"})))
		}
	},
	"a queue with many consumers is deleted": func(l *lopsided) func() {
		l.manyConsumers(command.Consume{})
		return func() {
			l.ask(l.other, &command.DeleteQueue{On: first, Name: "a"})
			l.wantNo("consumers", len(listAll(l, l.rigs[0].Machine, &report.Consumers{})))
		}
	},
	"many consumers get room at once": func(l *lopsided) func() {
		l.apply(l.holder, &command.Pause{On: first, Paused: true})
		l.manyConsumers(command.Consume{Prefetch: 1})
		l.fill("a", 0, l.n+1)
		return func() {
			l.apply(l.holder, &command.Pause{On: first})
			l.rest()
			l.wantDepth("a", 1)
		}
	},
	"many filters match nothing": func(l *lopsided) func() {
		l.manyConsumers(command.Consume{Filter: selector.Spec{JMS: "n < 0"}})
		l.apply(l.other, &command.Consume{On: first, Queue: "a", Consumer: "last", NoAck: true})
		return func() {
			l.fill("a", 0, 2)
			l.want("deliveries", len(l.delivered), 2)
		}
	},
	"a queue with many bindings is deleted": func(l *lopsided) func() {
		l.manyBindings()
		return func() {
			l.ask(l.other, &command.DeleteQueue{On: first, Name: "a"})
			l.ask(l.other, &command.DeleteExchange{On: first, Name: "x", IfUnused: true})
		}
	},
	"a queue with many bindings leaves its messages to the alternate exchange": func(l *lopsided) func() {
		l.declare("a")
		l.declare("b")
		l.apply(l.other, &command.Bind{On: first, Source: "amq.fanout", Destination: "b"},
			&command.DeclareExchange{On: first, Name: "x", Type: "direct", Args: message.Table{{Name: "alternate-exchange", Value: "amq.fanout"}}})
		l.repeat(l.other, l.n, func(i int) command.Command {
			return &command.Bind{On: first, Source: "x", Destination: "a", Key: fmt.Sprint(i)}
		})
		return func() {
			l.submit(l.holder, &command.DeleteQueue{On: first, Name: "a", IfEmpty: true})
			l.apply(l.other, l.message("x", fmt.Sprint(l.n-1), 0))
			l.wantDepth("b", 1)
		}
	},
	"an exchange with many bindings is deleted": func(l *lopsided) func() {
		l.manyBindings()
		return func() {
			l.submit(l.holder, &command.DeleteExchange{On: first, Name: "x"})
			l.ask(l.other, &command.DeclareExchange{On: first, Name: "x", Type: "direct"})
			l.wantNo("bindings", len(listAll(l, l.rigs[0].Machine, &report.Bindings{})))
		}
	},
	"a policy changes many queues": func(l *lopsided) func() {
		l.manyQueues()
		l.repeat(l.other, l.n, func(i int) command.Command { return l.message("", fmt.Sprint("q", i), i) })
		return func() {
			l.ask(l.other, &command.SetPolicy{VHost: "/", Policy: policy.Policy{Name: "p", ApplyTo: "all", Pattern: "q", Definition: message.Table{{Name: "max-length", Value: int8(0)}}}})
			l.rest()
			l.wantDepth(fmt.Sprint("q", l.n-1), 0)
		}
	},
	"a node with many exclusive queues goes down": func(l *lopsided) func() {
		l.repeat(l.holder, l.n, func(i int) command.Command {
			return &command.DeclareQueue{On: first, Name: fmt.Sprint("q", i), Exclusive: true}
		})
		return func() {
			l.apply(0, &command.NodeUp{})
			l.ask(l.connect(3), &command.DeclareQueue{On: first, Name: fmt.Sprint("q", l.n-1), Exclusive: true})
		}
	},
	"a virtual host with all of that is deleted": func(l *lopsided) func() {
		l.fanOut("fanout")
		l.apply(l.other, l.message("x", "", 0))
		l.holdAll()
		l.width = 0
		return func() {
			l.ask(l.other, &command.DeleteVHost{Name: "/"})
			l.wantNo("virtual hosts", len(listAll(l, l.rigs[0].Machine, &report.VHosts{})))
		}
	},
}
