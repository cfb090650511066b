package promised

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"example.com/promised/internal/rpc"
)

const maxWorkerNameBytes = 128

// WithConcurrency says how many handlers of [Work] run at once; by default 1. No more tasks than that
// are leased. For [Client.Serve] it is the most runs of each function in memory; by default 100.
func WithConcurrency(count int) Option {
	return countOption("WithConcurrency", count, 1, func(o *options) *uint32 { return &o.concurrency })
}

// WithWorkerName says what a step's history calls this worker; by default HOST:PID.
func WithWorkerName(name string) Option {
	check := func(what, text string) error { return checkText(what, text, maxWorkerNameBytes) }
	return textOption("WithWorkerName", name, check, func(o *options) *string { return &o.workerName })
}

// Worker leases tasks and runs their handlers, or their durable functions. Once the client has
// reached a server, it outlasts any outage. It ends by itself only if it cannot lease, as when there
// is no server at its start or its token is refused. Its methods then return that error.
//
// A handler must not wait for its own worker, since that waits for the handler.
type Worker struct {
	client *Client
	name   string
	// grace is how long the bodies of durable functions may go on once the worker is stopped.
	grace  time.Duration
	queues []*queueWorker
	// background holds what else runs for as long as the worker does.
	background []func()

	// These end in this order. After givingUp, the worker waits for neither the server nor a handler.
	draining, stopping, givingUp context.Context
	beginDrain, markStop, giveUp context.CancelFunc
	done                         chan struct{}

	mu  sync.Mutex
	err error
}

func newWorker(client *Client, o *options) *Worker {
	w := &Worker{client: client, name: o.workerName, done: make(chan struct{})}
	if w.name == "" {
		// A machine with no name is still told apart by the process id.
		host, _ := os.Hostname()
		w.name = fmt.Sprintf("%s:%d", cutToFit(host, maxWorkerNameBytes-16), os.Getpid())
	}
	w.givingUp, w.giveUp = context.WithCancel(context.Background())
	w.stopping, w.markStop = context.WithCancel(w.givingUp)
	w.draining, w.beginDrain = context.WithCancel(w.stopping)
	return w
}

func (w *Worker) add(queue *queueWorker) {
	queue.Worker, queue.held, queue.changed = w, map[*lease]bool{}, newSignal()
	queue.spans = newTaskSpans(w.client.tracer, queue.queue, w.name)
	w.queues = append(w.queues, queue)
}

func (w *Worker) start() error {
	c := w.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.workers == nil {
		w.giveUp()
		return fromRPC(rpc.ErrClosed)
	}
	c.workers[w] = struct{}{}
	c.goroutines.start(w.run)
	return nil
}

func (w *Worker) run() {
	var loops, limiter sync.WaitGroup
	for _, task := range w.background {
		loops.Go(task)
	}
	for _, queue := range w.queues {
		loops.Go(queue.run)
	}
	limiter.Go(func() {
		<-w.stopping.Done()
		if rpc.Sleep(w.givingUp, w.client.patience+w.grace) == nil {
			w.giveUp()
		}
	})
	loops.Wait()
	w.giveUp()
	limiter.Wait()

	w.client.mu.Lock()
	delete(w.client.workers, w)
	w.client.mu.Unlock()
	close(w.done)
}

// fail drains the worker, since it cannot go on with a queue.
func (w *Worker) fail(queue string, err error) {
	w.mu.Lock()
	isFirst := w.err == nil && w.givingUp.Err() == nil
	if isFirst {
		w.err = err
	}
	w.mu.Unlock()
	if isFirst {
		// Nothing may be waiting for the worker, whose tasks would then pile up in silence.
		w.client.logError(w.givingUp, "a worker takes no more tasks", queue, err)
	}
	w.beginDrain()
}

func (w *Worker) beginStop() {
	w.markStop()
	for _, queue := range w.queues {
		queue.handBackAll()
	}
}

// Wait returns once the worker has drained or stopped and its answers are durable, or once ctx ends.
func (w *Worker) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-w.done:
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// Drain takes no more tasks, and waits for those that the worker has. Runs of durable functions go on
// until they end or are suspended. If ctx ends first, the worker goes on draining.
func (w *Worker) Drain(ctx context.Context) error {
	w.beginDrain()
	return w.Wait(ctx)
}

// Stop takes no more tasks, ends the handlers' contexts, and hands their tasks back for other workers,
// which uses no attempt. It waits up to [Config.RetryFor] for the server and the handlers. The worker
// of durable functions first waits for the bodies that are running, as [WithGrace] says.
func (w *Worker) Stop(ctx context.Context) error {
	w.beginStop()
	return w.Wait(ctx)
}

// Run waits until ctx ends, then stops the worker, and returns once it has stopped. A service gives it
// a context from [os/signal.NotifyContext].
func (w *Worker) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, w.beginStop)()
	return w.Wait(context.Background())
}
