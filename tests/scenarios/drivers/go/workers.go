package main

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"example.com/promised"
)

var (
	// workersMutex is held while a worker starts, so that no command can know of one that is not in the map.
	workersMutex sync.Mutex
	workers      = map[int]*promised.Worker{}
)

func (c command) worker() *promised.Worker {
	workersMutex.Lock()
	defer workersMutex.Unlock()
	return workers[c.integer("worker")]
}

func (c command) work(ctx context.Context) error {
	workersMutex.Lock()
	worker, err := promised.Work(client, c.text("queue"), c.handle, c.options()...)
	workers[c.number()] = worker
	workersMutex.Unlock()
	if err != nil {
		return err
	}
	return worker.Wait(ctx)
}

func (c command) handle(ctx context.Context, task *promised.Task, input any) (any, error) {
	switch c.text("queue") {
	case "mend":
		return task.Err.(*promised.RejectedError).Reason, nil
	case "huge":
		return strings.Repeat("v", 1_500_000), nil
	case "slow":
		time.Sleep(2500 * time.Millisecond)
	case "fail":
		return nil, errors.New("broken")
	case "flaky":
		if task.Attempt == 1 {
			return nil, promised.RetryAfter(0, errors.New("not yet"))
		}
		return task.Attempt, nil
	case "child":
		return nothing(promised.Create[any](ctx, client, task.ID+"/child", promised.WithFence(task.Fence())))
	case "hang":
		c.tell([]any{"started", task.ID})
		<-ctx.Done()
		c.tell([]any{"withdrawn", task.ID})
	}
	return input, nil
}
