package promised

import (
	"context"
	"io"
	"iter"
	"maps"
	"slices"
	"sync/atomic"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

var (
	watchOptions    = optionNames{"WithAfterRevision"}
	watchIDsOptions = watchOptions.and("WithAllowMissing")
)

// WatchFilter selects settlements. Every field that is set must hold, so the zero WatchFilter
// selects the whole namespace.
type WatchFilter struct {
	Prefix string
	Tags   map[string]string
	Parent string
}

// WithAfterRevision has a watch resume after this revision, which [Watch.Revision] gave. Zero gives
// the whole history.
func WithAfterRevision(revision uint64) Option {
	return Option{"WithAfterRevision", func(o *options) error {
		o.afterRevision = &revision
		return nil
	}}
}

// Watch is a stream of settlements in order, once each and with no gaps, through any outage. It lasts
// until its context ends or it is closed.
type Watch struct {
	client *Client
	ctx    context.Context
	stream *rpc.Watch
	// rest is what the latest response has that has not been yielded.
	rest     *pb.WatchResponse
	revision atomic.Uint64
	isClosed atomic.Bool
}

// Watch starts a watch, and returns once the server has begun it. So it misses nothing that settles
// from then on. It takes [WithAfterRevision].
func (c *Client) Watch(ctx context.Context, filter WatchFilter, opts ...Option) (*Watch, error) {
	o, err := gather("Watch", watchOptions, opts)
	if err != nil {
		return nil, err
	}
	return c.watch(ctx, &pb.WatchRequest{Prefix: filter.Prefix, Tags: maps.Clone(filter.Tags), Parent: filter.Parent}, o)
}

// WatchIDs starts a watch on some promises. Those that have settled come first, and it ends once
// all have. It takes [WithAfterRevision] and [WithAllowMissing].
func (c *Client) WatchIDs(ctx context.Context, ids []string, opts ...Option) (*Watch, error) {
	// The server would take an empty list for no filter, and so for the whole namespace.
	if len(ids) == 0 {
		return nil, invalid("the list of ids to watch is empty; give at least one")
	}
	if err := checkIDs("an id to watch", ids); err != nil {
		return nil, err
	}
	o, err := gather("WatchIDs", watchIDsOptions, opts)
	if err != nil {
		return nil, err
	}
	return c.watch(ctx, &pb.WatchRequest{Ids: slices.Clone(ids), AllowMissing: o.allowMissing}, o)
}

func (c *Client) watch(ctx context.Context, request *pb.WatchRequest, o *options) (*Watch, error) {
	request.Namespace, request.AfterRevision = c.namespace, o.afterRevision
	w := &Watch{client: c, ctx: ctx}
	w.revision.Store(request.GetAfterRevision())
	w.stream = c.conn.Watch(ctx, request)
	first, err := w.stream.Next()
	if err != nil && err != io.EOF {
		w.stream.Close()
		return nil, fromRPC(err)
	}
	if w.rest = first; first != nil && len(first.Promises) == 0 {
		w.revision.Store(first.Revision)
	}
	return w, nil
}

// All yields the settlements. An error is the last thing that it yields. Leaving the loop closes the
// watch. Only one goroutine may range over it.
func (w *Watch) All() iter.Seq2[Snapshot, error] {
	return func(yield func(Snapshot, error) bool) {
		defer w.Close()
		for {
			snapshot, err := w.next()
			if err == io.EOF || w.isClosed.Load() {
				return
			}
			if err != nil {
				yield(Snapshot{}, fromRPC(err))
				return
			}
			w.revision.Store(snapshot.Revision)
			if !yield(snapshot, nil) {
				return
			}
		}
	}
}

func (w *Watch) next() (snapshot Snapshot, err error) {
	for len(w.rest.GetPromises()) == 0 {
		if w.rest != nil {
			w.revision.Store(w.rest.Revision)
		}
		if w.rest, err = w.stream.Next(); err != nil {
			return Snapshot{}, err
		}
	}
	if err := w.ctx.Err(); err != nil {
		return Snapshot{}, err
	}
	promise := w.rest.Promises[0]
	w.rest.Promises = w.rest.Promises[1:]
	return w.client.snapshotOf(w.ctx, rpc.Endless, promise)
}

// Revision gives the revision up to which all that the watch selects has been yielded. Store it to
// resume there in a later run of the program.
func (w *Watch) Revision() uint64 { return w.revision.Load() }

// Close ends the watch, and its loop with no error. Any goroutine may call it.
func (w *Watch) Close() {
	w.isClosed.Store(true)
	w.stream.Close()
}
