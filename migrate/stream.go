package migrate

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate/internal/wire"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const (
	offsetHeader   = "x-stream-offset"
	bookmarkPrefix = "tandemq-migrate-"
	// chunkWait is the longest pause expected between the messages of one chunk.
	chunkWait = 500 * time.Millisecond
)

// A bookmark says how far a stream has been copied. It is a global parameter of the
// destination, so it lasts as long as the copy does.
type bookmark struct {
	queueName
	// Source is the cluster to whose offsets Next refers.
	Source string `json:"source"`
	Next   int64  `json:"next_offset"`
	Copied int64  `json:"copied"`
}

type storedBookmark struct {
	Value bookmark `json:"value"`
}

func bookmarkPath(name queueName) string {
	return fmt.Sprintf("global-parameters/%s%.12x", bookmarkPrefix, sha256.Sum256([]byte(encode(name))))
}

func (m *migration) bookmark(ctx context.Context, q *queue) (bookmark, error) {
	var stored storedBookmark
	err := m.destination.get(ctx, bookmarkPath(q.queueName), &stored)
	if api.Refused(err, http.StatusNotFound) {
		return bookmark{queueName: q.queueName, Source: m.source.overview.Cluster}, nil
	}
	if err == nil && stored.Value.Source != m.source.overview.Cluster {
		err = stored.Value.conflict(fmt.Sprintf("it has been copied from the cluster '%s'", stored.Value.Source))
	}
	return stored.Value, err
}

func (b *bookmark) conflict(reason string) error {
	return fmt.Errorf("%s: delete it on TandemQ to copy it anew, or delete /api/%s to add to it", reason, bookmarkPath(b.queueName))
}

// forgetBookmarks lets the streams that are about to be created start from the beginning.
func (m *migration) forgetBookmarks(ctx context.Context, created []entry) error {
	for _, e := range created {
		if q := m.queues[e.queue]; e.section == "queues" && q.isStream() {
			if err := m.destination.call(ctx, "DELETE", bookmarkPath(e.queue), nil, nil); err != nil && !api.Refused(err, http.StatusNotFound) {
				return err
			}
		}
	}
	return nil
}

// lastChunk returns the first offset of a stream's last chunk, or -1 if it is empty.
// AMQP 0-9-1 has no closer way to ask where a stream ends.
func (w *worker) lastChunk(q *queue) (int64, error) {
	if _, err := w.consume(q, 1, message.Table{{Name: offsetHeader, Value: "last"}}); err != nil {
		return 0, err
	}
	wait := wire.Patience
	if q.Left == 0 && w.Follow {
		wait = chunkWait
	} else if q.Left == 0 {
		wait = deliveryWait
	}
	_, offset, err := w.nextInStream(q, wait)
	if errors.Is(err, wire.ErrIdle) && q.Left == 0 {
		offset, err = -1, nil
	}
	return offset, cmp.Or(err, w.from.CloseChannel())
}

func (w *worker) nextInStream(q *queue, wait time.Duration) (d delivery, offset int64, _ error) {
	e, err := w.from.Next(wait)
	if err == nil {
		d, err = unpack(q, e)
	}
	offset, ok := message.Int(d.position)
	if err == nil && !ok {
		err = errors.New("the source sent a message without its offset")
	}
	return d, offset, err
}

// copyStream copies from the bookmark to the end of the chunk that is now the last.
func (w *worker) copyStream(ctx context.Context, q *queue) error {
	mark, err := w.bookmark(ctx, q)
	if err != nil {
		return err
	}
	if !q.caughtUp {
		w.waiting.Add(-min(mark.Copied, q.Left))
	}
	last, err := w.lastChunk(q)
	if err != nil || last < 0 {
		q.caughtUp = err == nil
		return err
	}
	// Starting within what has been copied shows whether the stream still reaches that far.
	reached := min(mark.Next, last)
	if _, err := w.consume(q, batchSize, message.Table{{Name: offsetHeader, Value: reached}}); err != nil {
		return err
	}
	var lingered time.Duration
	for end := q.Moved + followTurn; w.stopping.Err() == nil && (!w.Follow || q.Moved < end); {
		var offsets []int64
		var tag uint64
		var readErr error
		for range batchSize {
			wait, began := wire.Patience, time.Now()
			if reached > last {
				wait = chunkWait
			}
			d, offset, err := w.nextInStream(q, wait)
			readErr = err
			if err != nil {
				break
			}
			if reached > max(last, mark.Next) {
				lingered += time.Since(began)
			}
			tag, reached = d.tag, offset+1
			if offset >= mark.Next {
				w.forward(&d)
				offsets = append(offsets, offset)
			}
			// A stream that is being written never pauses. What comes this late is newer than the turn.
			if lingered > deliveryWait {
				readErr = wire.ErrIdle
				break
			}
		}
		q.caughtUp = false
		if err := w.commit(ctx, q, &mark, offsets); err != nil {
			return err
		}
		switch atEnd := errors.Is(readErr, wire.ErrIdle) && reached > last; {
		case atEnd && reached < mark.Next:
			return mark.conflict("it is shorter than what has been copied, so it is a new stream")
		case atEnd:
			q.caughtUp = true
			return w.from.CloseChannel()
		case readErr != nil:
			return readErr
		}
		w.from.Send(&codec091.BasicAck{DeliveryTag: tag, Multiple: true})
	}
	return w.from.CloseChannel()
}

// commit moves the bookmark past the messages that the destination confirms.
func (w *worker) commit(ctx context.Context, q *queue, mark *bookmark, offsets []int64) error {
	taken, err := w.confirms()
	w.batch = w.batch[:0]
	run := slices.Index(append(taken, false), false)
	if run == 0 {
		return err
	}
	w.credit(q, run)
	mark.Next, mark.Copied = offsets[run-1]+1, mark.Copied+int64(run)
	return cmp.Or(w.destination.call(ctx, "PUT", bookmarkPath(q.queueName), storedBookmark{*mark}, nil), err)
}
