package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"example.com/promised"
)

// CardError has a name and a code, which the function must be told of.
type CardError struct{ execution string }

func (e CardError) Error() string   { return e.execution + ": no funds" }
func (CardError) ErrorCode() string { return "declined" }

// stepBody says what the body of a "step" or a "stream" does.
type stepBody struct {
	topic string
	texts []any
	pause time.Duration
	how   string
}

func (in interpreter) step(name string, body stepBody, options map[string]any) *promised.Future[string] {
	opts := []promised.Option{promised.WithBackoff(time.Millisecond), promised.WithUndoAttempts(2)}
	if body.how == "flaky" {
		opts = append(opts, promised.WithAttempts(2))
	}
	for key, value := range options {
		switch key {
		case "attempts":
			opts = append(opts, promised.WithAttempts(integer(value)))
		case "backoff":
			opts = append(opts, promised.WithBackoff(millis(value)))
		case "timeout":
			opts = append(opts, promised.WithAttemptTimeout(millis(value)))
		case "undo":
			opts = append(opts, promised.WithUndo(func(_ context.Context, given *string) error { return in.undo(name, value, given) }))
		}
	}
	return promised.Step(in.run, name, func(ctx context.Context) (string, error) { return in.work(ctx, name, body) }, opts...)
}

func (in interpreter) undo(name string, how any, value *string) error {
	if value == nil {
		value = new("-")
	}
	in.tell("undo", name+" "+*value)
	if in.seen != "" {
		in.tell("saw", name+" "+in.seen)
	}
	if how == "buggy" && in.code == 1 {
		return errors.New("the undo has a bug")
	}
	return nil
}

func (x *execution) work(ctx context.Context, name string, body stepBody) (string, error) {
	step := promised.CurrentStep(ctx)
	for at, text := range body.texts {
		if sending := step.Send(body.topic, text); at == len(body.texts)-1 {
			if _, err := sending.Wait(ctx); err != nil {
				return "", err
			}
		}
	}
	x.tell("body", name)
	x.tell("key", fmt.Sprint(step.Key, " ", step.Attempt))
	time.Sleep(body.pause)
	switch body.how {
	case "nested":
		_, err := x.run.Sleep("inner", 0).Await()
		return x.name, err
	case "hang":
		<-ctx.Done()
		x.tell("withdrawn", name)
		return "", ctx.Err()
	}
	x.tell("end", name)
	switch {
	case body.how == "fail", body.how == "flaky" && step.Attempt == 1, body.how == "once" && isFirst(step.Key):
		return "", errors.New(x.name)
	case body.how == "retry" && step.Attempt == 1:
		return "", promised.Retryable(errors.New(x.name))
	case body.how == "coded":
		return "", CardError{x.name}
	case body.how == "huge":
		return strings.Repeat("v", 9_000_000), nil
	}
	return x.name, nil
}

func isFirst(key string) bool {
	return os.Mkdir(filepath.Join(os.Getenv("FLEET_FOLDER"), strings.ReplaceAll(key, "/", "_")), 0o700) == nil
}
