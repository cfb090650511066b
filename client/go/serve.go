package promised

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	defaultRuns   = 100
	defaultLinger = 250 * time.Millisecond
	defaultGrace  = 10 * time.Second
	announceEvery = 2 * time.Second
)

var serveOptions = workOptions.and("WithLinger", "WithGrace")

// WithLinger says how long a run that only waits stays in memory before it is suspended; by default
// 250 ms. Under a test clock it does not stay at all.
func WithLinger(linger time.Duration) Option {
	return durationOption("WithLinger", linger, func(o *options) **durationpb.Duration { return &o.linger })
}

// WithGrace says how long a worker that is stopped waits for the bodies that are running; by default 10 s.
func WithGrace(grace time.Duration) Option {
	return durationOption("WithGrace", grace, func(o *options) **durationpb.Duration { return &o.grace })
}

// Serve starts a worker for the runs of each durable function, or each version of one. It takes
// [WithConcurrency], [WithWorkerName], [WithLinger] and [WithGrace].
func (c *Client) Serve(functions []AnyFunction, opts ...Option) (*Worker, error) {
	definitions, err := definitionsOf(functions)
	if err != nil {
		return nil, err
	}
	o, err := gather("Serve", serveOptions, opts)
	if err != nil {
		return nil, err
	}
	worker, room := newWorker(c, o), int(cmp.Or(o.concurrency, defaultRuns))
	worker.grace = cmp.Or(o.grace, durationpb.New(defaultGrace)).AsDuration()
	linger := cmp.Or(o.linger, durationpb.New(defaultLinger)).AsDuration()
	for _, function := range definitions {
		server := &functionServer{worker: worker, function: function, linger: linger, shelf: newShelf(room)}
		worker.add(&queueWorker{queue: function.name, concurrency: room, handle: server.handle, isDurable: true, version: function.version})
		// Every version is announced before the first lease, so that no lower one is given a new run.
		first := server.announce(false)
		worker.background = append(worker.background, func() { server.keepHouse(first) })
	}
	if err := worker.start(); err != nil {
		return nil, err
	}
	return worker, nil
}

// functionServer does what the worker of one version of a durable function does beside what any worker does.
type functionServer struct {
	worker   *Worker
	function *definition
	linger   time.Duration
	shelf    *shelf
}

// announce gives a channel that is closed once the server has answered. A worker that may not announce may
// not lease either, and its lease call reports that.
func (s *functionServer) announce(isLeaving bool) <-chan struct{} {
	answered := make(chan struct{})
	if s.function.version == 0 {
		close(answered)
		return answered
	}
	request := &pb.AnnounceRequest{Queue: s.function.name, Version: s.function.version, Worker: s.worker.name, Leaving: isLeaving}
	s.worker.client.conn.Go(s.worker.givingUp, operationCall(&pb.Operation{Request: &pb.Operation_Announce{Announce: request}}),
		rpc.Bounded, func(*pb.Reply, error) { close(answered) })
	return answered
}

// keepHouse repeats the announcement and sweeps the shelf, until the worker drains.
func (s *functionServer) keepHouse(answered <-chan struct{}) {
	for rpc.Sleep(s.worker.draining, announceEvery) == nil {
		select {
		case <-answered:
			answered = s.announce(false)
		default:
		}
		s.worker.client.goroutines.start(s.shelf.sweep)
	}
	answered = s.announce(true)
	s.worker.client.goroutines.start(s.shelf.close)
	<-answered
}

func (s *functionServer) handle(ctx context.Context, given *job) (any, error) {
	client, task := s.worker.client, given.task
	if task.Run == nil {
		return nil, Retryable(errTooOld)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var function func() (any, error)
	x := s.shelf.take(task.Id, task.Run)
	if x == nil {
		var err error
		x = newExecution(client, task.Id)
		if task.Run.Undoes != "" {
			// Whatever keeps the undos from being found must leave them to another attempt.
			function, err = client.undoFunction(ctx, s.function, given, x)
			err = Retryable(err)
		} else {
			function, err = s.function.callIn(x, runInputs{task.Id, task, given.input, given.rejection}, task.Run)
		}
		if err != nil {
			return nil, err
		}
	}
	x.ctx, x.policy, x.isLeased = ctx, rpc.Endless, true

	lasting, wake := trace.ContextWithSpan(s.worker.givingUp, trace.SpanFromContext(ctx)), newSignal()
	d := &driver{
		lease: given.lease, execution: x, bodies: newBodies(ctx, wake), ctx: ctx, linger: s.linger, grace: s.worker.grace,
		recorder: recorder{ctx: lasting, lease: given.lease, execution: x, openTurn: noOpenTurn},
		hasUndo:  task.Run.Undo != "", wake: wake, withdrawn: ctx.Done(), stopping: s.worker.stopping.Done(),
	}
	end := d.execute(function)
	if d.isSuspended {
		s.shelf.put(x)
	} else {
		x.discard()
	}
	return end.result, end.err
}
