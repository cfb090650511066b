package promised

import (
	"context"
	"sync"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// A task that ends sooner than this needs no guard. The shortest lease must be renewed after 33 ms.
const youngTaskAge = 30 * time.Millisecond

// lease is a task that a worker holds. It renews itself, and notices when it is lost.
type lease struct {
	client *Client
	task   *pb.Task
	// ctx ends, with the reason as its cause, once the task's answer is no longer wanted.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// free frees the context.
	free func()
	// timer starts the guard.
	timer *time.Timer

	mu sync.Mutex
	// endGuard is set while the guard runs. isAnswered says that none is needed any more.
	endGuard   context.CancelFunc
	isAnswered bool

	// A run leaves these for its answer: what it has still to record, and the operations that a
	// retry is to repeat.
	record *pb.RecordRequest
	failed []string
}

func newLease(ctx context.Context, client *Client, task *pb.Task) *lease {
	l := &lease{client: client, task: task}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
	l.free = func() { l.cancel(nil) }
	if task.TimeLeft != nil {
		var stopTimer context.CancelFunc
		l.ctx, stopTimer = context.WithTimeoutCause(l.ctx, task.TimeLeft.AsDuration(), withdrawal("its attempt has timed out"))
		l.free = func() {
			stopTimer()
			l.cancel(nil)
		}
	}
	l.timer = time.AfterFunc(youngTaskAge, l.startGuard)
	return l
}

func (l *lease) startGuard() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.isAnswered {
		var ctx context.Context
		ctx, l.endGuard = context.WithCancel(l.ctx)
		l.client.goroutines.start(func() { l.guard(ctx) })
	}
}

// stopGuard stops the renewals.
func (l *lease) stopGuard() {
	l.timer.Stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isAnswered = true; l.endGuard != nil {
		l.endGuard()
	}
}

func withdrawal(why string) error {
	return newError(CodeAborted, "the task was withdrawn, since %s", why)
}

func (l *lease) withdraw(why string) { l.cancel(withdrawal(why)) }

func (l *lease) onLost() { l.withdraw("its lease was lost") }

// isWithdrawn also goes by the clock, since a handler may notice its deadline before its context does.
func (l *lease) isWithdrawn() bool { return l.ctx.Err() != nil || isPastDeadline(l.ctx) }

func isPastDeadline(ctx context.Context) bool {
	deadline, hasDeadline := ctx.Deadline()
	return hasDeadline && !time.Now().Before(deadline)
}

// period is the time between two renewals, which leaves room for one to be late.
func (l *lease) period() time.Duration { return l.task.Lease.AsDuration() / 3 }

func (l *lease) renew(ctx context.Context) (*pb.Answer, error) {
	heartbeat := &pb.HeartbeatRequest{Id: l.task.Id, LeaseToken: l.task.LeaseToken}
	return l.client.call(ctx, rpc.Endless, briefCall(&pb.Operation{Request: &pb.Operation_Heartbeat{Heartbeat: heartbeat}}))
}

func (l *lease) completeCall(answer *pb.CompleteRequest) *pb.Call {
	answer.Id, answer.LeaseToken = l.task.Id, l.task.LeaseToken
	return briefCall(&pb.Operation{Request: &pb.Operation_Complete{Complete: answer}})
}

func (l *lease) guard(ctx context.Context) {
	// If this wait is refused, the next renewal's conflict still tells of the loss.
	l.client.conn.Go(ctx, &pb.Call{Request: &pb.Call_Wait{Wait: &pb.WaitRequest{Id: l.task.Id}}}, rpc.Endless, func(_ *pb.Reply, err error) {
		if err == nil && ctx.Err() == nil {
			l.withdraw("its step has settled")
		}
	})
	for delay := l.period() - youngTaskAge; rpc.Sleep(ctx, delay) == nil; {
		answer, err := l.renew(ctx)
		switch delay = l.period(); {
		case ctx.Err() != nil:
		case isConflict(answer):
			l.onLost()
		case isOutage(err):
			delay /= 4
		case err != nil:
			l.withdraw("its lease cannot be renewed: " + err.Error())
		}
	}
}
