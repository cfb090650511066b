package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
	"go.uber.org/goleak"
)

func TestABadArgumentIsNamedAndNothingIsSent(t *testing.T) {
	f := newFixture(t)
	ctx, c := f.ctx, f.client
	function := promised.NewFunction("ship", func(*promised.Run, order) (int, error) { return 0, nil })
	for part, err := range map[string]error{
		"WithHold is not an option of Create": errorOf(promised.Create[int](ctx, c, "a", promised.WithHold())),
		"WithTimeout or WithDeadline":         errorOf(promised.Create[int](ctx, c, "a", promised.WithTimeout(1), promised.WithDeadline(time.Now()))),
		"WithID must be 1 to 512":             errorOf(promised.Submit[int](ctx, c, "q", nil, promised.WithID(""))),
		"WithAttempts must be from 1":         errorOf(promised.Submit[int](ctx, c, "q", nil, promised.WithAttempts(0))),
		"must not be negative":                errorOf(promised.Timer(ctx, c, -time.Second)),
		"the years 1970 to 9999":              errorOf(promised.TimerAt(ctx, c, time.Time{})),
		"has no lease token":                  errorOf(c.Resolve(ctx, "a", 1, promised.WithFence(promised.Fence{ID: "s"}))),
		"list of ids to watch is empty":       errorOf(c.WatchIDs(ctx, nil)),
		"IDs is empty":                        errorOf(c.CancelMany(ctx, promised.Selection{IDs: []string{}, Prefix: "a"}, nil)),
		"only Delete":                         errorOf(c.RetryMany(ctx, promised.Selection{All: true, State: promised.StateRejected})),
		"must be one of [fulfilled pending":   errorOf(c.Delete(ctx, promised.Selection{All: true, State: "done"})),
		"at least one field":                  errorOf(c.CallbackURL(ctx, "a", promised.CallbackOptions{When: map[string][]string{}})),
		"WithCron or WithEvery":               errorOf(c.Schedule(ctx, "s", "q", nil)),
		"Concurrency must be from 0":          errorOf(c.ConfigureQueue(ctx, "q", promised.QueueSettings{Concurrency: new(-1)})),
		"euros is negative":                   errorOf(function.Start(ctx, c, order{Euros: -1})),
		`input of "ship" is not valid`:        errorOf(c.Send(ctx, "a", "t", 1, function.WithStart(order{Euros: -1}))),
		"twice":                               errorOf(c.Serve([]promised.AnyFunction{function, function})),
		"a durable function's name":           errorOf(c.Serve([]promised.AnyFunction{promised.NewFunction("a b", func(*promised.Run, int) (int, error) { return 0, nil })})),
		"invalid UTF-8":                       errorOf(promised.Create[int](ctx, c, "a", promised.WithTags(map[string]string{"k": "\xff"}))),
	} {
		f.fails(err, promised.CodeInvalidArgument, part)
	}
	f.equal(f.ids(promised.ListFilter{}), []string(nil))
}

func TestErrorsWorkWithErrorsAs(t *testing.T) {
	f := newFixture(t)
	must(f.client.Reject(f.ctx, "a", order{Item: "lamp"}, promised.WithCreateMissing()))
	wrapped := fmt.Errorf("while paying: %w", errorOf(promised.Wait[int](f.ctx, f.client, "a")))
	rejected, _ := errors.AsType[*promised.RejectedError](wrapped)
	f.equal([]any{must(promised.As[order](rejected.Reason)), rejected.Cause, rejected.Origin}, []any{order{Item: "lamp"}, promised.CauseRejected, "a"})
	conflict, _ := errors.AsType[*promised.ConflictError](errorOf(f.client.Resolve(f.ctx, "a", 1)))
	f.equal(conflict.Stored.State, promised.StateRejected)
	missing, _ := errors.AsType[*promised.Error](errorOf(f.client.Get(f.ctx, "b")))
	f.equal(missing.Code, promised.CodeNotFound)
}

func TestAContextEndsAWaitOnTheServerTooAndLeavesThePromise(t *testing.T) {
	t.Parallel()
	f := fixtureOn(t, promisedtest.NewServer(t, promisedtest.Config{}))
	never := must(promised.Create[int](f.ctx, f.client, "never"))
	ctx, cancel := context.WithCancel(f.ctx)
	waited := make(chan error)
	go func() { waited <- errorOf(never.Result(ctx)) }()
	hasWait := func() bool { return strings.Contains(f.promisectl("--json", "status"), `"waits":1`) }
	f.eventually(hasWait)
	cancel()
	f.equal(<-waited, context.Canceled)
	f.eventually(func() bool { return !hasWait() })
	f.equal(errorOf(never.Resolve(ctx, 1)), context.Canceled)
	f.equal(f.get("never").State, promised.StatePending)
}

func TestEachOptionReachesTheServer(t *testing.T) {
	f := newFixture(t)
	ctx, c, tags := f.ctx, f.client, map[string]string{"k": "v"}
	now := must(c.AdvanceTo(ctx, time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC), promised.WithPatience(time.Minute)))
	later := now.Add(time.Hour).Truncate(time.Second)
	must(promised.Submit[int](ctx, c, "q", nil, promised.WithID("task"), promised.WithParent("root"), promised.WithCreateMissing(),
		promised.WithDeadline(later.Add(time.Hour)), promised.WithTags(tags), promised.WithAttempts(7), promised.WithLease(time.Minute),
		promised.WithAttemptTimeout(2*time.Minute), promised.WithBackoff(3*time.Minute), promised.WithMaxBackoff(4*time.Minute),
		promised.WithHold(), promised.WithMinVersion(2), promised.WithGroup("acme"), promised.WithPriority(-3), promised.WithStartTime(later)))
	shown := f.promisectl("--json", "get", "task")
	for _, part := range []string{`"parent":"root"`, `"k":"v"`, `"max_attempts":7`, `"lease":"1m"`, `"attempt_timeout":"2m"`, `"backoff":"3m"`,
		`"max_backoff":"4m"`, `"hold":true`, `"min_version":2`, `"group":"acme"`, `"priority":-3`, `"stage":"delayed"`, `"deadline":"2100-01-01T02:00`} {
		f.contains(shown, part)
	}

	timer := must(promised.TimerAt(ctx, c, later, promised.WithID("timer"), promised.WithTags(tags)))
	loser := must(promised.Create[int](ctx, c, "loser", promised.WithHeartbeat(time.Hour)))
	f.check(c.Heartbeat(ctx, "loser"))
	must(promised.JoinRace[int](ctx, c, []string{"timer", "loser"}, promised.WithCancelLosers()))
	must(c.Resolve(ctx, "follower", timer, promised.WithCreateMissing()))
	f.equal(f.ids(promised.ListFilter{Tags: tags, Kind: promised.KindTimer}), []string{"timer"})
	must(c.Advance(ctx, time.Hour-time.Minute))
	f.equal(f.get("follower").Adopted, "timer")
	must(c.Cancel(ctx, "root", nil))
	must(c.Advance(ctx, time.Hour))
	f.equal(f.get("follower").State, promised.StateFulfilled)
	f.fails(errorOf(loser.Result(ctx)), promised.CodeRejected, "cancelled")
	f.fails(c.Heartbeat(ctx, "loser"), promised.CodeConflict, "loser")
	f.equal(f.ids(promised.ListFilter{Cause: promised.CauseCancelled, Sort: promised.SortNewest, Limit: 1}), []string{"loser"})
	f.equal(f.ids(promised.ListFilter{State: promised.StateRejected, Since: now, Until: later}), []string{"root", "task"})
}

func TestSelectionsAndQueues(t *testing.T) {
	f := newFixture(t)
	for _, id := range []string{"a/1", "a/2", "b"} {
		must(promised.Submit[int](f.ctx, f.client, "q", nil, promised.WithID(id)))
	}
	rate := promised.Rate{Count: 5, Period: time.Minute}
	status := must(f.client.ConfigureQueue(f.ctx, "q", promised.QueueSettings{Paused: new(true), Concurrency: new(2), Rate: &rate, GroupRate: &rate}))
	f.equal(status, promised.QueueStatus{Name: "q", Queued: 3, Paused: true, Concurrency: 2, Rate: rate, GroupRate: rate, Limit: promised.LimitPaused})
	f.equal(must(f.client.CancelMany(f.ctx, promised.Selection{Queue: "q", DryRun: true}, nil)).Count, 3)
	f.equal(must(f.client.CancelMany(f.ctx, promised.Selection{Prefix: "a/"}, "why")).Count, 2)
	f.equal(must(f.client.Delete(f.ctx, promised.Selection{All: true, State: promised.StateFulfilled})).Count, 0)
	f.equal(must(f.client.Delete(f.ctx, promised.Selection{IDs: []string{"a/1", "b"}})),
		promised.Affected{Count: 1, SkippedCount: 1, Skipped: []promised.Skipped{{ID: "b", Reason: promised.SkipReasonPending}}})
}

func TestAWatchResumesAtItsRevisionAndAnotherGoroutineCanCloseIt(t *testing.T) {
	f := newFixture(t)
	first := must(f.client.Watch(f.ctx, promised.WatchFilter{Prefix: "p/"}))
	for _, id := range []string{"p/1", "other", "p/2"} {
		f.resolve(id, nil)
	}
	for settled, err := range first.All() {
		f.equal(must(settled, err).ID, "p/1")
		break
	}
	second := must(f.client.Watch(f.ctx, promised.WatchFilter{Prefix: "p/"}, promised.WithAfterRevision(first.Revision())))
	var seen []string
	for settled, err := range second.All() {
		seen = append(seen, must(settled, err).ID)
		go second.Close()
	}
	f.equal(seen, []string{"p/2"})
}

func TestAReaderGoesOnPastAnItemThatDoesNotFit(t *testing.T) {
	f := newFixture(t)
	for _, value := range []any{1, "two", 3} {
		must(f.client.Send(f.ctx, "p", "t", value, promised.WithCreateMissing()))
	}
	f.contains(must(f.client.StreamURL(f.ctx, "p", "t")), shared.HTTPURL)
	f.fails(errorOf(f.client.Send(f.ctx, "p", "no spaces", 1)), promised.CodeInvalidArgument, "the topic")
	must(f.client.Send(f.ctx, "p", "other", 1, promised.WithKey("k")))
	f.fails(errorOf(f.client.Send(f.ctx, "p", "other", 2, promised.WithKey("k"))), promised.CodeConflict, "but other content")
	must(f.client.Cancel(f.ctx, "p", nil))
	var seen []string
	for item, err := range promised.Read[int](f.ctx, f.client, "p", "t") {
		seen = append(seen, fmt.Sprint(item.Index, item.Value, " ", promised.CodeOf(err)))
	}
	f.equal(seen, []string{"0 1 ", "1 0 invalid-argument", "2 3 ", "0 0 rejected"})
}

func TestUnansweredCallsAreBounded(t *testing.T) {
	f := newFixture(t, func(config *promised.Config) { config.MaxQueuedBytes = 10_000 })
	f.fails(errorOf(f.client.Resolve(f.ctx, "a", strings.Repeat("v", 10_000))), promised.CodeInvalidArgument, "MaxQueuedBytes")
	ctx, cancel := context.WithCancel(f.ctx)
	failures := make(chan error, 100)
	for range cap(failures) {
		go func() { failures <- errorOf(promised.Wait[int](ctx, f.client, "never", promised.WithAllowMissing())) }()
	}
	f.fails(<-failures, promised.CodeResourceExhausted, "MaxQueuedBytes")
	cancel()
	for range cap(failures) - 1 {
		<-failures
	}
	f.resolve("a", strings.Repeat("v", 9_000))
}

// This test is not parallel, so every goroutine that begins during it is its own.
func TestNoGoroutineOutlivesClose(t *testing.T) {
	before := goleak.IgnoreCurrent()
	f := fixtureOn(t, shared)
	var busy, callers sync.WaitGroup
	busy.Add(2)
	hang := func(ctx context.Context) (int, error) {
		busy.Done()
		<-ctx.Done()
		return 0, ctx.Err()
	}
	must(promised.Work(f.client, "hang", func(ctx context.Context, _ *promised.Task, _ int) (int, error) { return hang(ctx) }))
	must(promised.Submit[int](f.ctx, f.client, "hang", nil, promised.WithID("task")))
	function := promised.NewFunction("function", func(run *promised.Run, steps int) (int, error) {
		for at := range steps {
			must(promised.Step(run, fmt.Sprint(at), giving(at)).Await())
		}
		if signal := promised.Signal[int](run, "never"); steps > 0 {
			return signal.Await()
		}
		return promised.Step(run, "hang", hang).Await()
	}, promised.WithVersion(1))
	must(f.client.Serve([]promised.AnyFunction{function}, promised.WithGrace(0)))
	must(function.Start(f.ctx, f.client, 0, promised.WithID("busy")))
	// A long run's goroutine is kept while the run is suspended.
	must(function.Start(f.ctx, f.client, 40, promised.WithID("kept")))
	f.awaitStage("kept", promised.StageSuspended)
	busy.Wait()

	must(f.client.Watch(f.ctx, promised.WatchFilter{}))
	watch := must(f.client.Watch(f.ctx, promised.WatchFilter{Prefix: "none"}))
	callers.Go(func() { f.fails(errorOf(promised.Wait[int](f.ctx, f.client, "kept")), promised.CodeClosed, "closed") })
	callers.Go(func() {
		var last error
		for _, last = range watch.All() {
		}
		f.fails(last, promised.CodeClosed, "closed")
	})
	sending := f.client.BeginSend(f.ctx, "task", "t", "last words")
	f.check(f.client.Close())
	callers.Wait()
	goleak.VerifyNone(t, before)

	f.equal(must(sending.Wait(f.ctx)), uint64(0))
	f.fails(errorOf(f.client.Get(f.ctx, "task")), promised.CodeClosed, "closed")
	f.fails(errorOf(f.client.Serve([]promised.AnyFunction{function})), promised.CodeClosed, "closed")
	f.client = f.connect()
	f.equal(f.ids(promised.ListFilter{Stage: promised.StageQueued}), []string{"busy", "task"})
}

func TestCloseTellsOfAHandlerThatIgnoresItsContext(t *testing.T) {
	f := newFixture(t)
	config := f.config
	config.RetryFor = time.Second
	client, started, release := must(promised.NewClient(config)), make(chan struct{}), make(chan struct{})
	defer close(release)
	must(promised.Work(client, "deaf", func(context.Context, *promised.Task, int) (int, error) {
		close(started)
		<-release
		return 0, nil
	}))
	must(promised.Submit[int](f.ctx, f.client, "deaf", nil))
	<-started
	f.fails(client.Close(), promised.CodeDeadlineExceeded, "have not returned")
}
