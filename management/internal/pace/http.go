package pace

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"
)

const (
	// writeSize is the most that is written under one deadline.
	writeSize = 64 << 10
	// bodyFactor is how many bytes are held for each of a body's: its text, and what is decoded from that.
	bodyFactor = 6
)

// Timeouts bound a request's waits.
type Timeouts struct {
	// Work is the time that a request has. For a GET it starts again with each write, so a stream may be of any length.
	Work time.Duration
	// Write is the time that a client has to take each part of an answer.
	Write time.Duration
}

// Serve makes a request a job, which the context of the request that serve gets carries.
func (p *Pool) Serve(w http.ResponseWriter, r *http.Request, timeouts Timeouts, serve http.HandlerFunc) {
	out := &writer{ResponseWriter: w, control: http.NewResponseController(w), timeouts: timeouts}
	ctx, stop := out.limit(r)
	defer stop()
	out.job, ctx = p.Start(ctx, func() {
		_ = out.control.SetReadDeadline(time.Now())
		_ = out.control.SetWriteDeadline(time.Now())
	})
	defer out.job.End()
	r = r.WithContext(ctx)
	r.Body = &body{r.Body, ctx}
	serve(out, r)
}

// A writer ends its job's turn, since a write may wait for the client.
type writer struct {
	http.ResponseWriter
	control  *http.ResponseController
	timeouts Timeouts
	job      *Job
	// idle ends a GET that has written nothing for too long. It is nil for other methods.
	idle *time.Timer
}

// limit returns the request's context, with its time-out.
func (w *writer) limit(r *http.Request) (context.Context, func()) {
	if r.Method != http.MethodGet {
		return context.WithTimeout(r.Context(), w.timeouts.Work)
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	w.idle = time.AfterFunc(w.timeouts.Work, func() { cancel(context.DeadlineExceeded) })
	return ctx, func() {
		w.idle.Stop()
		cancel(nil)
	}
}

// Unwrap is for http.ResponseController.
func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *writer) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, writeSize) {
		_ = w.control.SetWriteDeadline(time.Now().Add(w.timeouts.Write))
		var n int
		w.job.await(stallBytes, func() { n, err = w.ResponseWriter.Write(part) })
		written += n
		if err != nil {
			return written, err
		}
		if w.idle != nil {
			w.idle.Reset(w.timeouts.Work)
		}
	}
	return written, nil
}

// A body is read only while there is room for it.
type body struct {
	io.ReadCloser
	ctx context.Context
}

// A NoRoomError says that a body was not read, because other requests held the memory.
type NoRoomError struct{ cause error }

func (e *NoRoomError) Error() string { return fmt.Sprintf("the body cannot be read now: %v", e.cause) }

func (b *body) Read(into []byte) (n int, err error) {
	if err := Room(b.ctx); err != nil {
		return 0, &NoRoomError{err}
	}
	Of(b.ctx).await(0, func() { n, err = b.ReadCloser.Read(into[:min(len(into), writeSize)]) })
	Hold(b.ctx, n*bodyFactor)
	return n, err
}
