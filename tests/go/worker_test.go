package client_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
)

// submit serves one handler, and gives it the task "task".
func submit[Out any](f *fixture, handler func(context.Context, *promised.Task) (Out, error), opts ...promised.Option) promised.Promise[string] {
	must(promised.Work(f.client, "q", func(ctx context.Context, task *promised.Task, _ int) (Out, error) { return handler(ctx, task) }))
	return must(promised.Submit[string](f.ctx, f.client, "q", nil, append(opts, promised.WithID("task"))...))
}

func TestAPanicOrAGoexitRejectsOnlyItsOwnTask(t *testing.T) {
	f := newFixture(t)
	must(promised.Work(f.client, "q", func(_ context.Context, _ *promised.Task, how string) (any, error) {
		switch how {
		case "panic":
			panic("broken")
		case "exit":
			runtime.Goexit()
		case "nil":
			return nil, (*promised.RetryError)(nil)
		case "unstorable":
			return func() {}, nil
		}
		return how, nil
	}))
	result := func(input any) (string, error) {
		return must(promised.Submit[string](f.ctx, f.client, "q", input)).Result(f.ctx)
	}
	f.fails(errorOf(result("panic")), promised.CodeRejected, "panic: broken")
	f.fails(errorOf(result("exit")), promised.CodeRejected, "Goexit")
	f.fails(errorOf(result("nil")), promised.CodeRejected, "a nil *promised.RetryError")
	f.fails(errorOf(result("unstorable")), promised.CodeRejected, "answer was refused")
	f.fails(errorOf(result(5)), promised.CodeRejected, "the input does not fit")
	f.equal(must(result("fine")), "fine")
	f.contains(f.log.String(), "worker_test.go")
}

func TestAHandlerPostponesSuspendsAndAdoptsWithNoAttemptUsed(t *testing.T) {
	f, turn := newFixture(t), 0
	task := submit(f, func(_ context.Context, task *promised.Task) (promised.Promise[string], error) {
		other := promised.Handle[string](f.client, "other")
		switch turn++; turn {
		case 1:
			return other, fmt.Errorf("not yet: %w", task.Postpone(time.Hour))
		case 2:
			return other, task.Suspend([]string{"other"}, promised.WithCreateMissing())
		}
		return other, nil
	}, promised.WithAttempts(1))
	f.awaitStage("task", promised.StageDelayed)
	must(f.client.Advance(f.ctx, time.Hour))
	f.equal(f.get("task").Step.Stage, promised.StageSuspended)
	f.resolve("other", "adopted")
	f.equal(must(task.Result(f.ctx)), "adopted")
	f.equal(f.log.String(), "")
}

func TestAHeldTaskIsRetriedAndAFinallySeesTheRejection(t *testing.T) {
	f := newFixture(t)
	task := submit(f, func(_ context.Context, task *promised.Task) (string, error) { return "", errors.New("broken") }, promised.WithHold())
	f.awaitStage("task", promised.StageHeld)
	f.equal(must(f.client.RetryMany(f.ctx, promised.Selection{Queue: "q"})).Count, 1)
	f.eventually(func() bool { return len(f.get("task").Step.History) == 2 })
	seen := make(chan error, 1)
	must(promised.Work(f.client, "tidy", func(_ context.Context, task *promised.Task, _ string) (promised.None, error) {
		seen <- task.Err
		return promised.None{}, nil
	}, promised.WithWorkerName("tidier")))
	finally := must(promised.Finally[string](f.ctx, f.client, task.ID(), "tidy"))
	must(task.Cancel(f.ctx, "enough"))
	f.fails(errorOf(finally.Result(f.ctx)), promised.CodeRejected, "enough")
	f.fails(<-seen, promised.CodeRejected, "cancelled")
	f.equal(f.get(finally.ID()).Step.History[0].Worker, "tidier")
}

func TestASendThatIsRefusedFailsTheAttemptEvenIfNobodyWaitsForIt(t *testing.T) {
	f := newFixture(t)
	task := submit(f, func(_ context.Context, task *promised.Task) (string, error) {
		task.Send("out", fmt.Sprint("attempt ", task.Attempt))
		if task.Attempt == 1 {
			task.Send("out", strings.Repeat("v", 9<<20))
			task.Send("out", "after the gap")
		}
		return "done", nil
	}, promised.WithBackoff(0))
	f.equal(must(task.Result(f.ctx)), "done")
	var seen []string
	for item, err := range promised.Read[string](f.ctx, f.client, "task", "out") {
		seen = append(seen, fmt.Sprint(must(item, err).Reset, " ", item.Value))
	}
	f.equal(seen, []string{"false attempt 1", "true ", "false attempt 2"})
	f.contains(f.get("task").Step.LastFailure, "a send was refused")
}

func TestAStaleFenceIsAConflictAndTheContextTellsWhyItEnded(t *testing.T) {
	f := newFixture(t)
	fences, causes := make(chan promised.Fence, 2), make(chan error, 1)
	submit(f, func(ctx context.Context, task *promised.Task) (string, error) {
		if fences <- task.Fence(); task.Attempt == 1 {
			return "", promised.RetryAfter(0, errors.New("again"))
		}
		<-ctx.Done()
		causes <- context.Cause(ctx)
		return "", ctx.Err()
	})
	stale, _ := <-fences, <-fences
	conflict, _ := errors.AsType[*promised.ConflictError](errorOf(promised.Create[int](f.ctx, f.client, "child", promised.WithFence(stale))))
	f.equal(conflict.StaleFence, true)
	must(f.client.Cancel(f.ctx, "task", nil))
	f.fails(<-causes, promised.CodeAborted, "withdrawn")
}

func TestAScheduleRunsAFunctionUnderTheTestClock(t *testing.T) {
	f := newFixture(t)
	report := promised.NewFunction("report", func(run *promised.Run, team string) (string, error) {
		_, err := run.Sleep("wait", time.Hour).Await()
		return team + " " + run.ScheduledTime().Weekday().String(), err
	}, promised.WithVersion(2))
	f.serve(report)
	must(f.client.AdvanceTo(f.ctx, time.Date(2100, 1, 3, 12, 0, 0, 0, time.UTC)))
	stored := must(report.Schedule(f.ctx, f.client, "nightly", "sales", promised.WithCron("30 2 * * *"), promised.WithJitter(time.Minute)))
	f.equal([]any{stored.Schedule.Jitter, stored.Schedule.Submit.Queue}, []any{time.Minute, "report"})
	must(f.client.Advance(f.ctx, 48*time.Hour))
	var reports []string
	for run, err := range f.client.List(f.ctx, promised.ListFilter{Schedule: "nightly"}) {
		reports = append(reports, must(run, err).Value.String())
	}
	f.equal(reports, []string{"sales Monday", "sales Tuesday"})
}

func TestAWorkerOutlastsAnOverloadThatFailsANewWait(t *testing.T) {
	t.Parallel()
	f := fixtureOn(t, promisedtest.NewServer(t, promisedtest.Config{Flags: []string{"--max-waits=1"}}))
	waited := make(chan error)
	go func() { waited <- errorOf(promised.Wait[int](f.ctx, f.client, "first", promised.WithAllowMissing())) }()
	f.eventually(func() bool { return strings.Contains(f.promisectl("--json", "status"), `"waits":1`) })
	must(promised.Work(f.client, "q", func(context.Context, *promised.Task, int) (string, error) { return "done", nil }))
	f.fails(errorOf(promised.Wait[int](f.ctx, f.client, "second", promised.WithAllowMissing())), promised.CodeResourceExhausted, "--max-waits")
	f.resolve("first", 1)
	f.check(<-waited)
	f.eventually(func() bool { return len(must(f.client.Queues(f.ctx))) == 1 })
	must(promised.Submit[string](f.ctx, f.client, "q", nil, promised.WithID("task")))
	f.eventually(func() bool { return f.get("task").State == promised.StateFulfilled })
}

func TestCloseReturnsThoughTheServerHasGoneWithAnAnswerUndelivered(t *testing.T) {
	t.Parallel()
	server, started, release := promisedtest.NewServer(t, promisedtest.Config{}), make(chan struct{}), make(chan struct{})
	f := fixtureOn(t, server)
	client := f.connect(func(config *promised.Config) { config.RetryFor = time.Second })
	var answered sync.WaitGroup
	answered.Add(1)
	must(promised.Work(client, "q", func(context.Context, *promised.Task, int) (int, error) {
		defer answered.Done()
		close(started)
		<-release
		return 1, nil
	}))
	must(promised.Submit[int](f.ctx, f.client, "q", nil))
	<-started
	server.Close()
	close(release)
	answered.Wait()
	f.fails(errorOf(client.Resolve(f.ctx, "a", 1)), promised.CodeUnavailable, server.Address)
	f.check(client.Close())
}
