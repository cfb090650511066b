package client_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
)

func TestRecoverCannotSwallowASuspension(t *testing.T) {
	f, events := newFixture(t), &lines{}
	run := start(f, func(run *promised.Run) (value int, err error) {
		// A loop like this would spin for ever if a suspension were a panic.
		for value == 0 {
			func() {
				defer func() { events.add(fmt.Sprint("recovered ", recover())) }()
				value, err = promised.WaitFor[int](run, "go").Await()
			}()
			events.add("went on")
		}
		return value, err
	})
	f.awaitStage("run", promised.StageSuspended)
	f.equal(events.String(), "recovered <nil>")
	f.resolve("go", 7)
	f.equal(must(run.Result(f.ctx)), 7)
	f.equal(events.String(), "recovered <nil>, recovered <nil>, went on")
}

func TestADeferredCallDoesNotTakeASuspensionForTheEnd(t *testing.T) {
	f, events := newFixture(t), &lines{}
	run := start(f, func(run *promised.Run) (result string, err error) {
		defer func() { events.add(fmt.Sprint("unwinding ", run.Unwinding())) }()
		defer func() {
			// Neither this result nor this panic may reach the server.
			if result = "early"; run.Unwinding() {
				panic("in a deferred call")
			}
			result = "done"
		}()
		defer func() {
			run.Send("status", "ended")
			_, err = promised.Step(run, "clean-up", giving(1)).Await()
			events.add("cleaned up")
		}()
		return promised.Signal[string](run, "go").Await()
	})
	f.awaitStage("run", promised.StageSuspended)
	f.equal(events.String(), "unwinding true")
	f.equal(f.ids(promised.ListFilter{Parent: "run"}), []string{"run/go"})
	f.equal(f.get("run").Topics, []promised.Topic(nil))
	f.resolve("run/go", nil)
	f.equal(must(run.Result(f.ctx)), "done")
	f.equal(events.String(), "unwinding true, cleaned up, unwinding false")
	f.equal(f.get("run/clean-up").State, promised.StateFulfilled)
}

func TestAPanicRejectsTheRunAfterItsDeferredStepsAndUndos(t *testing.T) {
	f, events := newFixture(t), &lines{}
	run := start(f, func(run *promised.Run) (int, error) {
		defer func() { must(promised.Step(run, "clean-up", giving(1)).Await()) }()
		must(promised.Step(run, "book", giving(order{Item: "room"}), promised.WithUndo(func(ctx context.Context, booked *order) error {
			events.add("undo " + booked.Item)
			return nil
		})).Await())
		_, err := promised.Step(run, "body", func(context.Context) (int, error) { panic("in the body") }).Await()
		rejected, _ := errors.AsType[*promised.RejectedError](err)
		panic(rejected.ErrorName + " " + rejected.Reason.String())
	})
	f.fails(errorOf(run.Result(f.ctx)), promised.CodeRejected, "panic: panic panic: in the body")
	f.equal(f.get("run/clean-up").State, promised.StateFulfilled)
	f.equal(events.String(), "undo room")
}

func TestADurableCallFromAnotherGoroutineIsAnErrorAndMakesNothing(t *testing.T) {
	f := newFixture(t)
	run := start(f, func(run *promised.Run) (int, error) {
		own, failures := promised.Step(run, "own", giving(1)), make(chan []error)
		go func() {
			failures <- []error{
				errorOf(promised.Step(run, "step", giving(1)).Await()), errorOf(own.Await()), errorOf(promised.Race(run, own).Await()),
				errorOf(promised.WaitFor[int](run, "other").Await()), errorOf(run.Send("t", 1).Await()), errorOf(run.Patched("p")),
				errorOf(promised.NewInbox[int](run, "t").Take().Await()), errorOf(promised.NewInbox[int](run, "t").Ready().Await()),
				errorOf(promised.Call[int](run, "call", "q", nil).Await()), run.Restart(nil),
			}
		}()
		for _, err := range <-failures {
			f.fails(err, promised.CodeInvalidArgument, "from another goroutine")
		}
		return own.Await()
	})
	f.equal(must(run.Result(f.ctx)), 1)
	f.equal(f.ids(promised.ListFilter{}), []string{"run", "run/own"})
	f.contains(f.log.String(), "a durable call was refused")
}

func TestABadCallThatIsNeverAwaitedRejectsTheRun(t *testing.T) {
	for part, mistake := range map[string]func(*promised.Run){
		"the topic must be":         func(run *promised.Run) { run.Send("no spaces", 1) },
		"cannot be stored as JSON":  func(run *promised.Run) { run.Start("s", "q", func() {}) },
		"WithHold is not an option": func(run *promised.Run) { promised.Step(run, "s", giving(1), promised.WithHold()) },
		"needs at least one future": func(run *promised.Run) { promised.Race(run) },
		"but its undo takes a *bool": func(run *promised.Run) {
			promised.Step(run, "s", giving(1), promised.WithUndo(func(context.Context, *bool) error { return nil }))
		},
		"has not returned the error": func(run *promised.Run) { _ = run.Restart(nil) },
	} {
		t.Run(part, func(t *testing.T) {
			f := newFixture(t)
			run := start(f, func(run *promised.Run) (int, error) {
				mistake(run)
				return 1, nil
			})
			f.fails(errorOf(run.Result(f.ctx)), promised.CodeRejected, part)
		})
	}
}

func TestAFunctionDoesNotGoOnPastABadCallUnlessItHasSeenTheError(t *testing.T) {
	f := newFixture(t)
	run := start(f, func(run *promised.Run) (int, error) {
		f.fails(errorOf(run.Sleep("seen", -1).Await()), promised.CodeInvalidArgument, "negative")
		must(promised.Step(run, "first", giving(1)).Await())
		run.Send("no spaces", 1)
		return promised.Step(run, "second", giving(2)).Await()
	})
	f.fails(errorOf(run.Result(f.ctx)), promised.CodeRejected, "the topic must be")
	f.equal(f.ids(promised.ListFilter{Parent: "run"}), []string{"run/first"})
}

func TestCombinatorsGoByTheJournalsOrder(t *testing.T) {
	// The combinators are made before their inputs settle in one case, and after that in the other.
	for _, isLate := range []bool{false, true} {
		t.Run(fmt.Sprint("late ", isLate), func(t *testing.T) {
			f := newFixture(t)
			run := start(f, func(run *promised.Run) (string, error) {
				a, b, c, d := promised.Signal[int](run, "a"), promised.Signal[int](run, "b"), promised.Signal[int](run, "c"), promised.Signal[int](run, "d")
				if isLate {
					must(promised.AllSettled(run, a, b, c, d).Await())
				}
				race, first, none := promised.Race(run, a, b, c, d), promised.Any(run, a, b, c, d), promised.Any(run, b, d)
				values, failure, outcomes := promised.All(run, a, c), promised.All(run, a, b, d), promised.AllSettled(run, a, b)
				nested := promised.Race(run, values, b)
				must(promised.Signal[int](run, "end").Await())
				var seen []string
				for _, each := range []*promised.Future[int]{race, first, none, nested} {
					seen = append(seen, fmt.Sprint(each.Await()))
				}
				seen = append(seen, fmt.Sprint(values.Await()), fmt.Sprint(failure.Await()), fmt.Sprint(outcomes.Await()), fmt.Sprint(promised.All[int](run).Await()))
				return strings.Join(seen, "|"), nil
			})
			f.awaitStage("run", promised.StageSuspended)
			must(f.client.Reject(f.ctx, "run/d", nil))
			f.resolve("run/c", 3)
			must(f.client.Reject(f.ctx, "run/b", nil))
			f.resolve("run/a", 1)
			f.resolve("run/end", 0)
			f.equal(strings.Split(must(run.Result(f.ctx)), "|"), []string{
				`3 rejected at "run/d"`, "2 <nil>", "-1 rejected at \"run/b\"\nrejected at \"run/d\"", `1 rejected at "run/b"`,
				"[1 3] <nil>", `[] rejected at "run/d"`, `[{1 <nil>} {0 rejected at "run/b"}] <nil>`, "[] <nil>",
			})
		})
	}
}

func TestARetryRepeatsAFailureWhoseErrorWasNotWrapped(t *testing.T) {
	f := newFixture(t)
	var tries atomic.Int32
	run := start(f, func(run *promised.Run) (int32, error) {
		charge := promised.Step(run, "charge", func(context.Context) (int32, error) {
			if tries.Add(1) == 1 {
				return 0, errors.New("declined")
			}
			return tries.Load(), nil
		})
		must(promised.Signal[int](run, "go").Await())
		value, err := charge.Await()
		if err != nil {
			return 0, fmt.Errorf("cannot charge: %v", err)
		}
		return value, nil
	}, promised.WithHold())
	f.awaitStage("run", promised.StageSuspended)
	f.resolve("run/go", 0)
	f.awaitStage("run", promised.StageHeld)
	must(f.client.Retry(f.ctx, "run"))
	f.equal(must(run.Result(f.ctx)), int32(2))
}

func TestABodyThatIgnoresItsContextStillTimesOut(t *testing.T) {
	f, release := newFixture(t), make(chan struct{})
	defer close(release)
	run := start(f, func(run *promised.Run) (int, error) {
		return promised.Step(run, "deaf", func(context.Context) (int, error) {
			<-release
			return 1, nil
		}, promised.WithAttemptTimeout(10*time.Millisecond)).Await()
	})
	f.fails(errorOf(run.Result(f.ctx)), promised.CodeRejected, "timed out after 10ms")
}

func TestAnErrorOfABodyThatWasAbortedIsNotItsStepsFailure(t *testing.T) {
	f, started, undone := newFixture(t), make(chan struct{}), make(chan *int, 1)
	run := start(f, func(run *promised.Run) (int, error) {
		return promised.Step(run, "book", func(ctx context.Context) (int, error) {
			close(started)
			<-ctx.Done()
			return 0, errors.New("signal: killed")
		}, promised.WithUndo(func(_ context.Context, value *int) error {
			undone <- value
			return nil
		})).Await()
	})
	<-started
	must(run.Cancel(f.ctx, nil))
	must(promised.Wait[promised.None](f.ctx, f.client, "run/#undo"))
	f.equal(len(undone), 1)
	f.equal(<-undone, (*int)(nil))
}

func TestAFunctionThatBlocksOnAChannelFailsItsAttemptAndIsEndedAtItsNextCall(t *testing.T) {
	f, release, exited := newFixture(t), make(chan struct{}), make(chan struct{})
	run := start(f, func(run *promised.Run) (int, error) {
		defer close(exited)
		<-release
		return promised.Step(run, "late", giving(1)).Await()
	}, promised.WithAttempts(1))
	f.fails(errorOf(run.Result(f.ctx)), promised.CodeRejected, "without waiting for one of its operations")
	close(release)
	<-exited
	f.equal(f.ids(promised.ListFilter{Parent: "run"}), []string(nil))
}

func stepThenWait[T any](value T) promised.AnyFunction {
	return promised.NewFunction("function", func(run *promised.Run, _ int) (T, error) {
		stored, err := promised.Step(run, "step", giving(value)).Await()
		must(promised.Signal[int](run, "go").Await())
		return stored, err
	})
}

func TestAStoredResultThatNewCodeCannotDecodeHoldsTheRunAndFailsTheCheck(t *testing.T) {
	f := newFixture(t)
	old := f.serve(stepThenWait("text"))
	run := must(promised.Submit[string](f.ctx, f.client, "function", 0, promised.WithID("run"), promised.WithAttempts(1)))
	f.awaitStage("run", promised.StageSuspended)
	f.check(old.Stop(f.ctx))
	checked := must(f.client.Check(f.ctx, []promised.AnyFunction{stepThenWait(5)}))
	f.equal(checked[0].Verdict, promised.VerdictDiverged)
	f.contains(checked[0].Detail, "does not fit the type int")

	changed := f.serve(stepThenWait(5))
	f.resolve("run/go", 0)
	f.awaitStage("run", promised.StageHeld)
	f.check(changed.Drain(f.ctx))
	f.serve(stepThenWait("other"))
	must(f.client.Retry(f.ctx, "run"))
	f.equal(must(run.Result(f.ctx)), "text")
}

func TestAnInputThatNoLongerFitsFailsTheCheckAndHoldsARunThatHasJustRestarted(t *testing.T) {
	f := newFixture(t)
	setPaused := func(isPaused bool) {
		must(f.client.ConfigureQueue(f.ctx, "plan", promised.QueueSettings{Paused: &isPaused}))
	}
	old := f.serve(promised.NewFunction("plan", func(run *promised.Run, _ string) (int, error) {
		must(promised.Step(run, "pause", func(context.Context) (int, error) {
			setPaused(true)
			return 0, nil
		}).Await())
		return 0, run.Restart("pro")
	}))
	must(promised.Submit[int](f.ctx, f.client, "plan", "free", promised.WithID("run"), promised.WithAttempts(1)))
	must(promised.Wait[int](f.ctx, f.client, "run/pause", promised.WithAllowMissing()))
	f.awaitStage("run", promised.StageQueued)
	f.check(old.Stop(f.ctx))
	fresh := must(promised.Submit[int](f.ctx, f.client, "plan", "free"))

	changed := promised.NewFunction("plan", func(_ *promised.Run, seats int) (int, error) { return seats, nil })
	checked := must(f.client.Check(f.ctx, []promised.AnyFunction{changed}))
	f.equal([]promised.Verdict{checked[0].Verdict, checked[1].Verdict}, []promised.Verdict{promised.VerdictDiverged, promised.VerdictDiverged})
	f.serve(changed)
	setPaused(false)
	f.fails(errorOf(fresh.Result(f.ctx)), promised.CodeRejected, "does not fit the type int")
	f.awaitStage("run", promised.StageHeld)
	f.contains(f.get("run").Step.Divergence, "does not fit the type int")
}

func TestAFunctionCallsAndStartsOthersWithTheirTypesAndCanBeMoved(t *testing.T) {
	f := newFixture(t)
	priceIn := func(version int) *promised.Function[order, string] {
		return promised.NewFunction("price", func(run *promised.Run, given order) (string, error) {
			must(promised.WaitFor[promised.None](run, "go").Await())
			return fmt.Sprint(given.Euros, " by ", version, " ", run.Group(), run.Tags()), nil
		}, promised.WithVersion(version))
	}
	price := priceIn(2)
	f.serve(priceIn(1), price)
	run := start(f, func(run *promised.Run) ([]string, error) {
		f.fails(errorOf(price.Call(run, "bad", order{Euros: -1}).Await()), promised.CodeInvalidArgument, "euros is negative")
		called := price.Call(run, "call", order{Euros: 3}, promised.WithGroup("acme"), promised.WithTags(map[string]string{"k": "v"}))
		started := must(price.StartFrom(run, "start", order{Euros: 4}, promised.WithID("started")).Await())
		return promised.All(run, called, promised.WaitFor[string](run, started)).Await()
	})
	f.eventually(func() bool {
		return len(f.ids(promised.ListFilter{Queue: "price", Stage: promised.StageSuspended})) == 2
	})
	f.equal(must(f.client.Move(f.ctx, "started", 1)), promised.Applied)
	f.resolve("go", nil)
	f.equal(must(run.Result(f.ctx)), []string{"3 by 2 acmemap[k:v]", "4 by 1 map[]"})
}

func TestAFunctionGoesOnWithARunThatAWorkerWithNoJournalBegan(t *testing.T) {
	f := newFixture(t)
	old := must(promised.Work(f.client, "function", func(ctx context.Context, task *promised.Task, _ int) (int, error) {
		for _, name := range []string{"second", "first"} {
			must(f.client.Resolve(ctx, "run/"+name, "stored "+name, promised.WithFence(task.Fence()), promised.WithCreateMissing()))
		}
		return 0, task.Postpone(time.Hour)
	}))
	run := must(promised.Submit[string](f.ctx, f.client, "function", 0, promised.WithID("run")))
	f.awaitStage("run", promised.StageDelayed)
	f.check(old.Drain(f.ctx))
	f.serve(promised.NewFunction("function", func(run *promised.Run, _ int) (string, error) {
		steps := []*promised.Future[string]{promised.Step(run, "first", giving("fresh")), promised.Step(run, "second", giving("fresh"))}
		winner := must(steps[must(promised.Race(run, steps[0], steps[1]).Await())].Await())
		return promised.Step(run, "third", giving(winner+" won")).Await()
	}))
	must(f.client.Advance(f.ctx, time.Hour))
	f.equal(must(run.Result(f.ctx)), "stored second won")
}

func TestOnAServerWithNoTestClockARunWaitsInMemoryAndAFanOutIsWhole(t *testing.T) {
	t.Parallel()
	f := fixtureOn(t, promisedtest.NewServer(t, promisedtest.Config{}))
	var executions atomic.Int32
	sum := promised.NewFunction("sum", func(run *promised.Run, width int) (total int, err error) {
		executions.Add(1)
		parts := make([]*promised.Future[int], width)
		for at := range parts {
			if name := fmt.Sprint(at); at%2 == 0 {
				parts[at] = promised.Step(run, name, giving(at))
			} else {
				parts[at] = promised.Call[int](run, name, "echo", at)
			}
		}
		values, err := promised.All(run, parts...).Await()
		for at, value := range values {
			total += at * value
		}
		return total, err
	})
	must(promised.Work(f.client, "echo", func(_ context.Context, _ *promised.Task, number int) (int, error) { return number, nil }, promised.WithConcurrency(64)))
	must(f.client.Serve([]promised.AnyFunction{sum}, promised.WithLinger(time.Hour)))
	// This is more than one Record can hold.
	const width = 1_200
	f.equal(must(must(sum.Start(f.ctx, f.client, width)).Result(f.ctx)), (width-1)*width*(2*width-1)/6)
	f.equal(executions.Load(), int32(1))
}

func TestAStepThatEndsJustAsItTimesOutStillHasAnOutcome(t *testing.T) {
	f := newFixture(t)
	// Some of these sends are answered after the deadline, but before the context has heard of that.
	run := start(f, func(run *promised.Run) (promised.None, error) {
		for turn := range 200 {
			_, _ = promised.Step(run, fmt.Sprint(turn), func(ctx context.Context) (int, error) {
				deadline, _ := ctx.Deadline()
				for time.Until(deadline) > time.Duration(turn)*4*time.Microsecond {
					runtime.Gosched()
				}
				promised.CurrentStep(ctx).Send("progress", turn)
				return turn, nil
			}, promised.WithAttemptTimeout(2*time.Millisecond)).Await()
		}
		return promised.None{}, nil
	})
	f.eventually(func() bool {
		found := f.get("run")
		if found.Step.Stage == promised.StageSuspended {
			f.Fatal("the run waits for a step whose body has ended")
		}
		return found.State != promised.StatePending
	})
	must(run.Result(f.ctx))
}

// pointerError has methods that panic for a nil pointer, as most errors do.
type pointerError struct{ cause error }

func (e *pointerError) Error() string { return e.cause.Error() }
func (e *pointerError) Unwrap() error { return e.cause }

func TestANilPointerInAResultOrInAWrappedErrorDoesNotEndTheProcess(t *testing.T) {
	f := newFixture(t)
	run := start(f, func(run *promised.Run) (*promised.Promise[int], error) {
		f.fails(errorOf(promised.Step(run, "step", func(context.Context) (int, error) {
			return 0, fmt.Errorf("cannot charge: %w", (*pointerError)(nil))
		}).Await()), promised.CodeRejected, "a nil *client_test.pointerError")
		return nil, nil
	})
	f.equal(must(run.Result(f.ctx)), (*promised.Promise[int])(nil))
	f.resolve("none", (*promised.Promise[int])(nil))
	f.equal(f.get("none").Value.String(), "null")
}

func callThenWait[T any]() promised.AnyFunction {
	return promised.NewFunction("function", func(run *promised.Run, _ int) (string, error) {
		if _, err := promised.Call[T](run, "pay", "pay", 0).Await(); err != nil {
			return promised.Step(run, "fallback", giving("paid again")).Await()
		}
		return promised.WaitFor[string](run, "go").Await()
	})
}

func TestACallThatHasSucceededIsNotTakenForAFailureByCodeThatCannotDecodeItsValue(t *testing.T) {
	f := newFixture(t)
	must(promised.Work(f.client, "pay", func(context.Context, *promised.Task, int) (string, error) { return "paid", nil }))
	old := f.serve(callThenWait[string]())
	run := must(promised.Submit[string](f.ctx, f.client, "function", 0, promised.WithID("run"), promised.WithHold(), promised.WithAttempts(1)))
	f.eventually(func() bool { return len(f.ids(promised.ListFilter{Prefix: "go"})) == 1 })
	f.awaitStage("run", promised.StageSuspended)
	f.check(old.Stop(f.ctx))
	if checked := must(f.client.Check(f.ctx, []promised.AnyFunction{callThenWait[int]()})); checked[0].Verdict != promised.VerdictDiverged {
		f.Fatalf("the check gives %v", checked)
	}

	changed := f.serve(callThenWait[int]())
	f.resolve("go", "paid once")
	f.awaitStage("run", promised.StageHeld)
	f.check(changed.Drain(f.ctx))
	f.serve(callThenWait[string]())
	must(f.client.Retry(f.ctx, "run"))
	f.equal(must(run.Result(f.ctx)), "paid once")
}
