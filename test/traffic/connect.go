package traffic

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A breach is something that no fault excuses.
type breach struct{ error }

func breachf(format string, args ...any) error { return breach{fmt.Errorf(format, args...)} }

// excused reports whether a fault may end a client that way.
func excused(err error) bool {
	if e, ok := errors.AsType[*amqp091.Error](err); ok && e.Server {
		return e.Code == amqp091.ConnectionForced
	}
	if e, ok := errors.AsType[*amqp10.Error](err); ok {
		return e.Condition == amqp10.ErrCondConnectionForced
	}
	if e, ok := errors.AsType[*codec10.Error](err); ok {
		return e.Condition == codec10.ConnectionForced || e.Condition == codec10.LinkStolen
	}
	_, broken := errors.AsType[breach](err)
	return !broken
}

// An impatient socket closes once a read has waited that long.
type impatient struct {
	net.Conn
	patience time.Duration
}

func (s impatient) Read(p []byte) (int, error) {
	timer := time.AfterFunc(s.patience, func() { _ = s.Close() })
	defer timer.Stop()
	return s.Conn.Read(p)
}

// connect runs a client on one connection, which is cut when ctx ends. A patience of 0 has no end.
func (f *flow) connect(ctx context.Context, c client, addr string, patience time.Duration) error {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	if patience > 0 {
		socket = impatient{socket, patience}
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	return c(ctx, socket, f)
}

// roam keeps a client connected to some node, until ctx ends or nothing excuses its failure.
// Some connections leave a silent node soon and some outstay it. All are cut in the end.
func (f *flow) roam(ctx context.Context, c client, addrs []string, random *rand.Rand) error {
	for ctx.Err() == nil {
		patience := []time.Duration{1500 * time.Millisecond, 10 * time.Second}[random.IntN(2)]
		visit, cancel := context.WithTimeout(ctx, time.Duration(random.Int64N(int64(20*time.Second))))
		addr := addrs[random.IntN(len(addrs))]
		err := f.connect(visit, c, addr, patience)
		cancel()
		if !excused(err) {
			return fmt.Errorf("at %s: %w", addr, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
	return nil
}
