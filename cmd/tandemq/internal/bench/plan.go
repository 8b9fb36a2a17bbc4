// Package bench puts an AMQP broker under load, times it, and checks what it delivers.
//
// Each publisher and consumer has a connection of its own, and reads and writes raw
// frames in batches, so that the broker is the bottleneck. Every body says who sent
// it, when, and with which number: see stamp. Every wait has a time limit. A run
// touches only names that start with "tandemq-bench-", and deletes only what it
// declared. This package is not an API.
package bench

import (
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
)

const (
	namePrefix = "tandemq-bench-"
	maxSize    = 512 << 20
	// maxClients is what a stamp can number.
	maxClients  = 1 << 16
	maxConfirms = 1 << 20
	maxBindings = 100_000_000

	// The ways from publishers to queues.
	direct, fanout, topic = "default", "fanout", "topic"
)

// A Side is where the publishers or the consumers connect.
type Side struct {
	URL      string
	Protocol client.Protocol
}

// A Plan describes a run. Its errors name the flags of "tandemq bench".
type Plan struct {
	Publish, Consume Side
	// TLS is for amqps URLs. If it is nil, the system's authorities are trusted.
	TLS *tls.Config

	// Name is the part of the queues' and the exchange's names that tells the run.
	Name      string
	Queues    int
	QueueType string
	// NoDeclare leaves it to the broker to make a queue when a link attaches.
	NoDeclare bool
	// Exchange is "default", "fanout" or "topic". Bindings and ChangingKey are for the last.
	Exchange    string
	Bindings    int
	ChangingKey bool

	// Publishers and Consumers are for each queue, except that a fanout's publishers serve all.
	Publishers, Consumers int
	Size                  int
	Persistent            bool
	// Confirms is a publisher's window, and Prefetch a consumer's. At 0 nothing is acknowledged.
	Confirms, Prefetch int
	// Ahead is how many of a publisher's messages may be undelivered. 0 is any number.
	Ahead int

	// Rate and Count are for all publishers together. They and Duration are no limit at 0.
	// Without publishers, Count is what the queues must hold.
	Rate     float64
	Count    uint64
	Duration time.Duration
	// Timeout is how long the broker may do nothing.
	Timeout time.Duration
}

// Check returns the first thing that is wrong with the plan.
func (p *Plan) Check() error {
	for _, n := range []struct {
		flag               string
		value, least, most int
	}{
		{"size", p.Size, stampSize, maxSize}, {"queues", p.Queues, 1, maxClients},
		{"publishers", p.Publishers, 0, maxClients}, {"consumers", p.Consumers, 0, maxClients},
		{"confirms", p.Confirms, 0, maxConfirms}, {"prefetch", p.Prefetch, 0, math.MaxUint16},
		{"ahead", p.Ahead, 0, math.MaxInt32}, {"bindings", p.Bindings, 0, maxBindings},
	} {
		if n.value < n.least || n.value > n.most {
			return fmt.Errorf("--%s is %d, and must be from %d to %d", n.flag, n.value, n.least, n.most)
		}
	}
	switch {
	case !regexp.MustCompile(`^[\w.-]{1,100}$`).MatchString(p.Name):
		return fmt.Errorf("--name is %q, and must be up to 100 letters, digits, dots, hyphens and underscores", p.Name)
	case !slices.Contains([]string{direct, fanout, topic}, p.Exchange):
		return fmt.Errorf("--exchange is %q, and must be default, fanout or topic", p.Exchange)
	case !slices.Contains([]string{"", "classic", "quorum", "stream"}, p.QueueType):
		return fmt.Errorf("--queue-type is %q, and must be classic, quorum or stream", p.QueueType)
	case p.Publishers == 0 && p.Consumers == 0:
		return errors.New("--publishers and --consumers are both 0")
	case p.publishers() > maxClients || p.Queues*p.Consumers > maxClients:
		return fmt.Errorf("a run has at most %d publishers and as many consumers", maxClients)
	case p.Exchange != topic && (p.Bindings > 0 || p.ChangingKey):
		return errors.New("--bindings and --changing-key go with --exchange topic")
	case p.Bindings > 0 && p.Bindings < p.Queues:
		return fmt.Errorf("--bindings is %d, too few for %d queues", p.Bindings, p.Queues)
	case p.QueueType == "stream" && p.Consumers > 0 && (p.Consumers > 1 || p.Prefetch == 0):
		return errors.New("a stream takes one consumer, with a --prefetch above 0")
	case p.Rate != 0 && !(p.Rate >= 0.001 && p.Rate <= 1e9):
		return fmt.Errorf("--rate is %v, and must be from 0.001 to 1000000000", p.Rate)
	case p.Count > maxNumber:
		return fmt.Errorf("--count is %d, and must be at most %d", p.Count, uint64(maxNumber))
	case p.Duration < 0 || p.Timeout <= 0:
		return errors.New("--duration and --timeout must be above 0")
	case p.NoDeclare && (!p.only10() || p.Publishers == 0 || p.Consumers == 0 || p.Exchange != direct || p.QueueType != ""):
		return errors.New("--no-declare needs publishers and consumers of AMQP 1.0, and takes no --exchange or --queue-type")
	}
	return nil
}

func (p *Plan) only10() bool {
	return (p.Publishers == 0 || p.Publish.Protocol == client.AMQP10) && (p.Consumers == 0 || p.Consume.Protocol == client.AMQP10)
}

// publishers is their number over all queues.
func (p *Plan) publishers() int {
	if p.Exchange == fanout {
		return p.Publishers
	}
	return p.Publishers * p.Queues
}

// copies is the number of queues that each message reaches.
func (p *Plan) copies() uint64 {
	if p.Exchange == fanout {
		return uint64(p.Queues)
	}
	return 1
}

// DefaultAhead keeps the broker busy, and at most about 64 MiB of bodies in it.
func (p *Plan) DefaultAhead() int {
	return min(max((64<<20)/max(p.Size, 1)/max(p.publishers(), 1), 2), 20_000)
}

// interval is the time between one publisher's messages, in nanoseconds. It is 0 without a rate.
func (p *Plan) interval() float64 {
	if p.Rate == 0 {
		return 0
	}
	return float64(p.publishers()) * float64(time.Second) / p.Rate
}

func (p *Plan) queueName(queue int) string {
	return namePrefix + p.Name + "-" + strconv.Itoa(queue+1)
}

func (p *Plan) bindings() int { return max(p.Bindings, p.Queues) }

// bindingKey is that of a binding to the queue numbered binding modulo Queues.
func (p *Plan) bindingKey(binding int) string {
	if p.Exchange == fanout {
		return ""
	}
	return "bench." + strconv.Itoa(binding) + ".*"
}

// A route is where one publisher sends.
type route struct {
	exchange, key string
	// changing, unless it is nil, appends the key of a message.
	changing func(dst []byte, number uint64) []byte
}

// route leads to a queue. Each topic key matches exactly one binding, and changing keys visit all of the queue's.
func (p *Plan) route(exchange string, queue int) route {
	switch {
	case p.Exchange == direct:
		return route{key: p.queueName(queue)}
	case p.Exchange == fanout:
		return route{exchange: exchange}
	case !p.ChangingKey:
		return route{exchange: exchange, key: "bench." + strconv.Itoa(queue) + ".fixed"}
	}
	own := uint64((p.bindings() - queue + p.Queues - 1) / p.Queues)
	return route{exchange: exchange, changing: func(dst []byte, number uint64) []byte {
		dst = strconv.AppendUint(append(dst, "bench."...), number%own*uint64(p.Queues)+uint64(queue), 10)
		return strconv.AppendUint(append(dst, '.'), number, 10)
	}}
}
