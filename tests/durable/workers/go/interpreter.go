package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"example.com/promised"
	"golang.org/x/sys/unix"
)

var (
	executions  atomic.Int64
	taskOptions = []promised.Option{promised.WithLease(time.Second), promised.WithBackoff(0), promised.WithAttempts(1_000)}
)

// restarting carries the error that restarts the run out of any depth of the program.
type restarting struct{ error }

// execution is one call of the function.
type execution struct {
	scheduler
	run   *promised.Run
	name  string
	code  int
	begun map[string]*branch
}

// interpreter runs programs within a "pass" that has given seen.
type interpreter struct {
	*execution
	seen string
}

func interpreterOf(code int, opts ...promised.Option) promised.AnyFunction {
	return promised.NewFunction("go", func(run *promised.Run, program []any) (string, error) {
		x := &execution{run: run, name: fmt.Sprintf("%d.%d", os.Getpid(), executions.Add(1)), code: code, begun: map[string]*branch{}}
		var now unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
			return "", err
		}
		x.tell("start", fmt.Sprintf("%d.%09d", now.Sec, now.Nsec))
		x.tell("code", strconv.Itoa(code))
		if rejected, ok := errors.AsType[*promised.RejectedError](run.Err()); ok {
			program = must(promised.As[[]any](rejected.Reason))
		}
		err := x.finish(run, interpreter{execution: x}.begin(program))
		if restart, ok := err.(restarting); ok {
			return "", restart.error
		}
		return "done", err
	}, opts...)
}

func (x *execution) tell(event, text string) { write(event, x.run.ID(), x.name, text) }

func traced[T any](x *execution, name string, future *promised.Future[T]) *branch {
	return after(&x.scheduler, future, func(_ T, err error) *branch {
		x.tell("trace", name)
		return ended(err)
	})
}

func integer(number any) int { return int(must(number.(json.Number).Int64())) }

func millis(number any) time.Duration { return time.Duration(integer(number)) * time.Millisecond }

// operands gives nil for one that is left out.
type operands []any

func (o operands) at(index int) any {
	if index >= len(o) {
		return nil
	}
	return o[index]
}

func (o operands) text(index int) string { return o[index].(string) }

func (o operands) options(index int) map[string]any {
	options, _ := o.at(index).(map[string]any)
	return options
}

func (in interpreter) begin(program any) *branch {
	form, args := program.([]any)[0].(string), operands(program.([]any)[1:])
	switch form {
	case "seq":
		return in.sequence(args)
	case "all":
		return in.all(args)
	case "race":
		return in.race(args[0].([]any), args[1].([]any))
	case "try":
		return in.begin(args[0]).always(func(err error) *branch { return in.handle(err, args[1]) })
	case "finally":
		return in.begin(args[0]).always(func(err error) *branch {
			return in.begin(args[1]).then(func() *branch { return ended(err) })
		})
	case "begin":
		in.begun[args.text(0)] = in.begin(args[1])
		return ended(nil)
	case "await":
		return in.begun[args.text(0)]
	case "version":
		return in.begin(args[in.code-1])
	case "patched":
		if must(in.run.Patched(args.text(0))) {
			return in.begin(args[1])
		}
		return in.begin(args[2])
	case "restart":
		return ended(restarting{in.run.Restart(args[0])})
	case "throw":
		return ended(errors.New("its own"))
	case "die":
		die()
	case "late":
		go func() {
			must(promised.Wait[string](context.Background(), client, in.run.ID()))
			_, err := in.run.Sleep("late", 0).Await()
			in.tell("late", err.Error())
		}()
		return ended(nil)
	}
	return in.operate(form, args)
}

func (in interpreter) operate(form string, args operands) *branch {
	x, run := in.execution, in.run
	if form == "many" {
		steps := make([]*promised.Future[promised.None], integer(args[0]))
		for at := range steps {
			steps[at] = promised.Step(run, strconv.Itoa(at), func(context.Context) (promised.None, error) { return promised.None{}, nil })
		}
		return traced(x, "many", promised.All(run, steps...))
	}
	name := args.text(0)
	switch form {
	case "step":
		return traced(x, name, in.step(name, stepBody{pause: millis(args[1]), how: args.text(2)}, args.options(3)))
	case "stream":
		return traced(x, name, in.step(name, stepBody{topic: args.text(1), texts: args[2].([]any), how: args.text(3)}, args.options(4)))
	case "pass":
		return after(&x.scheduler, in.step(name, stepBody{how: "ok"}, nil), func(seen string, err error) *branch {
			x.tell("trace", name)
			return ended(err).then(func() *branch { return interpreter{x, seen}.begin(args[1]) })
		})
	case "sleep":
		return traced(x, name, run.Sleep(name, millis(args[1])))
	case "signal":
		return traced(x, name, promised.Signal[promised.None](run, name))
	case "wait":
		var mustExist promised.Option
		if args.at(1) == true {
			mustExist = promised.WithMustExist()
		}
		return traced(x, name, promised.WaitFor[promised.None](run, name, mustExist))
	case "call":
		return traced(x, name, promised.Call[string](run, name, args.text(1), args[2], taskOptions...))
	case "start":
		var id promised.Option
		if args.at(3) != nil {
			id = promised.WithID(args.text(3))
		}
		return after(&x.scheduler, run.Start(name, args.text(1), args[2], append([]promised.Option{id}, taskOptions...)...), func(id string, err error) *branch {
			if err == nil {
				x.tell("started", id)
			}
			return ended(err)
		})
	case "ready":
		return traced(x, "ready "+name, promised.NewInbox[any](run, name).Ready())
	case "send":
		return traced(x, "sent "+name, run.Send(name, args[1]))
	case "take":
		if options := args.options(1); options["numbers"] == true {
			return takeAndAnswer[int](x, name, options)
		}
		return takeAndAnswer[promised.Value](x, name, args.options(1))
	case "forever":
		return in.forever(name, integer(args[1]), integer(args[1]))
	}
	return ended(fmt.Errorf("there is no form %q", form))
}

func (in interpreter) sequence(parts []any) *branch {
	if len(parts) == 0 {
		return ended(nil)
	}
	return in.begin(parts[0]).then(func() *branch { return in.sequence(parts[1:]) })
}

func (in interpreter) all(parts []any) *branch {
	whole, left := &branch{hasEnded: len(parts) == 0}, len(parts)
	for _, part := range parts {
		in.begin(part).onEnd(func(err error) {
			if left--; err != nil || left == 0 {
				whole.end(err)
			}
		})
	}
	return whole
}

func (in interpreter) race(racers, sequels []any) *branch {
	decided, winner := &branch{}, 0
	for at, racer := range racers {
		in.begin(racer).onEnd(func(err error) {
			if !decided.hasEnded {
				winner = at
				decided.end(err)
			}
		})
	}
	return decided.then(func() *branch {
		in.tell("trace", fmt.Sprint("won ", winner))
		return in.begin(sequels[winner])
	})
}

func (in interpreter) handle(err error, handler any) *branch {
	if _, isRestart := err.(restarting); isRestart || err == nil {
		return ended(err)
	}
	rejected, _ := errors.AsType[*promised.RejectedError](err)
	rejected = cmp.Or(rejected, &promised.RejectedError{})
	in.tell("caught", cmp.Or(rejected.ErrorName, "-")+" "+cmp.Or(rejected.ErrorCode, "-"))
	return in.begin(handler)
}
