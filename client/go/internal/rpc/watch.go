package rpc

import (
	"context"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/grpc/codes"
)

// A quiet watch gets a progress mark every five seconds.
const watchPatience = 8 * time.Second

// Watch is a stream of settlements that resumes after an outage, with no gap and no repeat. It reads
// only when asked, so flow control holds the server back for a slow reader.
type Watch struct {
	conn *Conn
	ctx  context.Context
	free func()

	// mu is held by Next, and guards the rest.
	mu      sync.Mutex
	request *pb.WatchRequest
	// awaited holds the ids that a watch on ids has yet to receive.
	awaited    map[string]struct{}
	stream     *stream
	forget     func() bool
	failures   failures
	hasStarted bool
}

// Watch makes a watch, which lasts until ctx ends or it is closed.
func (c *Conn) Watch(ctx context.Context, request *pb.WatchRequest) *Watch {
	w := &Watch{conn: c, request: request}
	w.ctx, w.free = c.untilClosed(ctx)
	if len(request.Ids) > 0 {
		w.awaited = map[string]struct{}{}
		for _, id := range request.Ids {
			w.awaited[id] = struct{}{}
		}
	}
	context.AfterFunc(w.ctx, w.Close)
	return w
}

// Close ends the watch, and a call of Next that is waiting.
func (w *Watch) Close() {
	w.free()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stream != nil {
		w.stream.drop()
		w.endStream(errDropped)
	}
}

// Next gives the next response, or [io.EOF] once a watch on ids has given them all.
func (w *Watch) Next() (*pb.WatchResponse, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.awaited == nil || len(w.awaited) > 0 {
		if err := w.conn.interruption(w.ctx); err != nil {
			return nil, err
		}
		var err error
		if w.stream == nil {
			if err = w.open(); w.stream == nil {
				return nil, err
			}
		}
		response := &pb.WatchResponse{}
		if err == nil {
			w.stream.isExpecting.Store(true)
			err = w.stream.receive(response)
			w.stream.isExpecting.Store(false)
		}
		if err == nil {
			w.hasStarted, w.failures = true, failures{}
			w.request.AfterRevision = new(response.Revision)
			for _, promise := range response.Promises {
				delete(w.awaited, promise.Id)
			}
			return response, nil
		}
		if err := w.outlast(w.endStream(err)); err != nil {
			return nil, err
		}
	}
	return nil, io.EOF
}

// open leaves the stream nil if the request cannot be sent to any server.
func (w *Watch) open() error {
	if w.awaited != nil && w.hasStarted {
		// An id that was received may have left retention since, and would then be unknown.
		w.request.Ids = slices.Collect(maps.Keys(w.awaited))
	}
	request, err := encode(w.request)
	if err != nil {
		return err
	}
	w.stream = w.conn.transport.newStream(watchPatience, nil)
	w.forget = context.AfterFunc(w.ctx, w.stream.drop)
	return w.stream.openWith("Watch", request)
}

func (w *Watch) endStream(err error) ending {
	w.forget()
	end := w.stream.end(err)
	w.stream = nil
	return end
}

// outlast pauses before the next try, or gives the error with which the watch ends.
func (w *Watch) outlast(end ending) error {
	if err := w.conn.interruption(w.ctx); err != nil {
		return err
	}
	// Ids that settled up to after_revision are never sent, so only the server knows the end.
	if end.err == nil && w.awaited != nil {
		return io.EOF
	}
	// A watch that has begun must outlast a restart, even if others got back to the server first.
	if end.isFinal() && (end.err.Code != codes.ResourceExhausted || !w.hasStarted) {
		return end.err
	}
	t := w.conn.transport
	if w.failures.note(end); w.failures.exceed(t, Endless) {
		return t.giveUp(end)
	}
	if Sleep(w.ctx, w.failures.pause(t)) != nil {
		return w.conn.interruption(w.ctx)
	}
	return nil
}
