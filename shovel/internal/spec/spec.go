// Package spec reads a shovel's definition, which has the keys of RabbitMQ's
// dynamic shovels. Each key is honoured or refused by name, and no error holds a
// password. This package is not an API.
package spec

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

// The protocols of an end. Local is AMQP091 to this broker.
const (
	AMQP091 = "amqp091"
	AMQP10  = "amqp10"
	Local   = "local"
)

// When a message is acknowledged at the source.
const (
	OnConfirm = "on-confirm"
	OnPublish = "on-publish"
	NoAck     = "no-ack"
)

// The values of DeleteAfter that are not counts.
const (
	Never       = -1
	QueueLength = -2
)

const (
	defaultPrefetch = 1000
	maxURIs         = 32
	maxSeconds      = 10 * 365 * 24 * 3600
)

// A Shovel is a definition that has been checked.
type Shovel struct {
	Source  Source
	Dest    Dest
	AckMode string
	// ReconnectDelay is nil if the definition has none. Zero means never.
	ReconnectDelay *time.Duration
	DeleteAfter    int64
	// Lifetime is zero unless the shovel is deleted after a time.
	Lifetime time.Duration
}

// An End is what a source and a destination have in common.
type End struct {
	Protocol string
	URIs     []URI
	// Address is for AMQP10, and the rest for the other protocols.
	Address, Queue string
	Exchange, Key  *string
	QueueArgs      amqp091.Table
	Predeclared    bool
}

// A Source is where messages are taken from.
type Source struct {
	End
	Prefetch     int
	ConsumerName string
	ConsumerArgs amqp091.Table
}

// A Dest is where messages go, and what is changed in them.
type Dest struct {
	End
	ForwardHeaders, TimestampHeader bool
	Overrides
}

// Parse checks a definition, and names all that is wrong with it.
func Parse(definition []byte) (*Shovel, error) {
	r, err := newReader(definition)
	if err != nil {
		return nil, err
	}
	s := &Shovel{AckMode: r.choice("ack-mode", OnConfirm, OnPublish, NoAck), Source: readSource(r), Dest: readDest(r)}
	if seconds, ok := r.number("reconnect-delay", 0, maxSeconds); ok {
		s.ReconnectDelay = new(time.Duration(seconds * float64(time.Second)))
	}
	seconds, _ := r.whole("src-delete-after-duration", 1, maxSeconds)
	s.Lifetime = time.Duration(seconds) * time.Second
	s.DeleteAfter = readDeleteAfter(r)
	if s.DeleteAfter == QueueLength && s.Source.Protocol == AMQP10 {
		r.fail("src-delete-after", errors.New("cannot be queue-length for an AMQP 1.0 source, which tells no length"))
	}
	if r.flag("internal") {
		r.fail("internal", errors.New("is not supported"))
	}
	return s, r.finish(fmt.Sprintf("is not a key of a shovel from %s to %s", s.Source.Protocol, s.Dest.Protocol))
}

func readDeleteAfter(r *reader) int64 {
	key := r.spelling("src-delete-after", "delete-after")
	value, given := r.take(key)
	switch {
	case !given || value == "never":
		return Never
	case value == "queue-length":
		return QueueLength
	}
	n, err := strconv.ParseInt(fmt.Sprint(value), 10, 64)
	if err != nil || n < 0 {
		r.fail(key, errors.New("must be never, queue-length or a number of messages"))
	}
	return n
}

func readEnd(r *reader, side string) End {
	e := End{Protocol: r.choice(side+"protocol", AMQP091, AMQP10, Local), Predeclared: r.flag(side + "predeclared")}
	e.URIs = readURIs(r, side+"uri", e.Protocol)
	if e.Protocol == AMQP10 {
		e.Address, _ = r.text(side+"address", math.MaxUint16)
		if e.Address == "" {
			r.fail(side+"address", errors.New("is needed for amqp10"))
		}
		return e
	}
	e.Queue, _ = r.text(side+"queue", math.MaxUint8)
	e.Exchange, e.Key, e.QueueArgs = r.short(side+"exchange"), r.short(side+"exchange-key"), r.table(side+"queue-args")
	switch {
	case e.Queue != "" && e.Exchange != nil:
		r.fail(side+"queue", fmt.Errorf("cannot be combined with '%sexchange'", side))
	case e.Queue != "" && e.Key != nil && *e.Key != "":
		r.fail(side+"queue", fmt.Errorf("cannot be combined with '%sexchange-key'", side))
	}
	return e
}

func readURIs(r *reader, key, protocol string) (uris []URI) {
	value, _ := r.take(key)
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	if value == nil || len(list) == 0 || len(list) > maxURIs {
		r.fail(key, fmt.Errorf("is needed: a URI, or a list of up to %d", maxURIs))
		return nil
	}
	for _, item := range list {
		text, _ := item.(string)
		u, err := parseURI(text, protocol == AMQP10)
		if err == nil && protocol == Local && u.Address != "" {
			err = errors.New("the protocol local takes no host: write amqp:// or amqp:///VHOST")
		}
		if err != nil {
			r.fail(key, fmt.Errorf("is refused: %w", err))
		}
		uris = append(uris, u)
	}
	return uris
}

func readSource(r *reader) Source {
	s := Source{End: readEnd(r, "src-"), Prefetch: defaultPrefetch, ConsumerArgs: r.table("src-consumer-args")}
	if n, ok := r.whole(r.spelling("src-prefetch-count", "prefetch-count"), 0, math.MaxUint16); ok {
		s.Prefetch = cmp.Or(int(n), math.MaxUint16)
	}
	s.ConsumerName, _ = r.text("src-consumer-name", math.MaxUint8)
	if s.Protocol != AMQP10 {
		if s.Queue == "" && s.Exchange == nil {
			r.fail("src-queue", errors.New("or 'src-exchange' is needed"))
		}
		return s
	}
	for name := range s.ConsumerArgs {
		if name != "x-stream-offset" && name != "x-priority" {
			r.fail("src-consumer-args", fmt.Errorf("has '%.80s', and amqp10 takes only x-stream-offset and x-priority", name))
		}
	}
	return s
}

func readDest(r *reader) Dest {
	d := Dest{
		End:             readEnd(r, "dest-"),
		ForwardHeaders:  r.flag(r.spelling("dest-add-forward-headers", "add-forward-headers")),
		TimestampHeader: r.flag(r.spelling("dest-add-timestamp-header", "add-timestamp-header")),
	}
	if d.Protocol == AMQP10 {
		d.Overrides = readOverrides10(r)
		return d
	}
	d.Overrides = readOverrides091(r)
	if d.Queue == "" && len(d.QueueArgs) > 0 {
		r.fail("dest-queue-args", errors.New("needs 'dest-queue'"))
	}
	return d
}
