package main

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"log"
	"slices"
	"time"

	"example.com/promised"
)

// command has an operation, its number and its arguments.
type command map[string]any

func (c command) number() int { return c.integer("n") }

func (c command) text(key string) string {
	text, _ := c[key].(string)
	return text
}

func (c command) integer(key string) int { return int(must(c[key].(json.Number).Int64())) }

func (c command) texts(key string) []string { return textsOf(c[key]) }

func textsOf(list any) []string {
	items, _ := list.([]any)
	return mapSlice(items, func(item any) string { return fmt.Sprint(item) })
}

func (c command) members(key string) map[string]any {
	members, _ := c[key].(map[string]any)
	return members
}

// duration reads text such as "1h", or a number of milliseconds.
func (c command) duration(key string) time.Duration {
	if text, isText := c[key].(string); isText {
		return must(time.ParseDuration(text))
	}
	return time.Duration(c.integer(key)) * time.Millisecond
}

func (c command) time(key string) time.Time { return must(time.Parse(time.RFC3339, c.text(key))) }

func (c command) tell(event any) { write(c.number(), "event", event) }

// options gives those that the command has arguments for, and these.
func (c command) options(more ...promised.Option) []promised.Option {
	makers := map[string]func(key string) promised.Option{
		"key":             func(key string) promised.Option { return promised.WithKey(c.text(key)) },
		"parent":          func(key string) promised.Option { return promised.WithParent(c.text(key)) },
		"create":          func(string) promised.Option { return promised.WithCreateMissing() },
		"timeout":         func(key string) promised.Option { return promised.WithTimeout(c.duration(key)) },
		"lease":           func(key string) promised.Option { return promised.WithLease(c.duration(key)) },
		"attempts":        func(key string) promised.Option { return promised.WithAttempts(c.integer(key)) },
		"attempt_timeout": func(key string) promised.Option { return promised.WithAttemptTimeout(c.duration(key)) },
		"group":           func(key string) promised.Option { return promised.WithGroup(c.text(key)) },
		"priority":        func(key string) promised.Option { return promised.WithPriority(c.integer(key)) },
		"start":           func(key string) promised.Option { return promised.WithStart(c.text(key), nil) },
		"after":           func(key string) promised.Option { return promised.WithAfterIndex(uint64(c.integer(key))) },
		"cron":            func(key string) promised.Option { return promised.WithCron(c.text(key)) },
		"zone":            func(key string) promised.Option { return promised.WithZone(c.text(key)) },
		"every":           func(key string) promised.Option { return promised.WithEvery(c.duration(key)) },
		"overlap":         func(key string) promised.Option { return promised.WithOverlap(promised.Overlap(c.text(key))) },
		"catch_up":        func(key string) promised.Option { return promised.WithCatchUp(promised.CatchUp(c.text(key))) },
		"concurrency":     func(key string) promised.Option { return promised.WithConcurrency(c.integer(key)) },
	}
	for key := range c {
		if makeOption := makers[key]; makeOption != nil {
			more = append(more, makeOption(key))
		}
	}
	return more
}

// makeOptions is for a call whose id is an option.
func (c command) makeOptions() []promised.Option {
	if c["id"] == nil {
		return c.options()
	}
	return c.options(promised.WithID(c.text("id")))
}

func (c command) run() (any, error) {
	ctx, id, queue, topic, value := context.Background(), c.text("id"), c.text("queue"), c.text("topic"), native(c["value"])
	switch c.text("op") {
	case "create":
		return promised.Create[any](ctx, client, id, c.options()...)
	case "join":
		return c.join(ctx)
	case "then":
		return promised.Then[any](ctx, client, c.text("source"), queue)
	case "catch":
		return promised.Catch[any](ctx, client, c.text("source"), queue)
	case "submit", "submit_grouped":
		return promised.Submit[any](ctx, client, queue, value, c.makeOptions()...)
	case "resolve":
		return client.Resolve(ctx, id, value, c.options()...)
	case "reject":
		return client.Reject(ctx, id, value, c.options()...)
	case "cancel":
		return client.Cancel(ctx, id, value)
	case "get":
		return client.Get(ctx, id)
	case "wait":
		return promised.Wait[any](ctx, client, id)
	case "list":
		filter := promised.ListFilter{Prefix: c.text("prefix"), Tags: mapValues(c.members("tags"), func(tag any) string { return tag.(string) })}
		return collect(client.List(ctx, filter), 0, func(each promised.Snapshot) any { return each })
	case "watch":
		return c.watch(ctx)
	case "callback_url":
		return client.CallbackURL(ctx, id, promised.CallbackOptions{
			When: mapValues(c.members("when"), textsOf), RejectWhen: mapValues(c.members("reject_when"), textsOf),
			AcceptLate: c["accept_late"] == true, Envelope: c["envelope"] == true, Confirm: c.text("confirm"),
		})
	case "send":
		return client.Send(ctx, id, topic, value, c.options()...)
	case "send_many":
		return c.sendMany(ctx)
	case "ask":
		return promised.Ask[any](ctx, client, id, topic, value, c.options()...)
	case "last":
		last, _, err := promised.Last[any](ctx, client, id, topic)
		return last, err
	case "read":
		return c.read(ctx)
	case "work":
		return nil, c.work(ctx)
	case "stop":
		return nil, c.worker().Stop(ctx)
	case "drain":
		return nil, c.worker().Drain(ctx)
	}
	return c.runScheduling(ctx, id, queue, value)
}

func (c command) runScheduling(ctx context.Context, id, queue string, value any) (any, error) {
	switch c.text("op") {
	case "schedule":
		return nothing(client.Schedule(ctx, id, queue, value, c.options()...))
	case "pause":
		return nothing(client.PauseSchedule(ctx, id))
	case "resume":
		return nothing(client.ResumeSchedule(ctx, id))
	case "clear":
		return nothing(client.ClearSchedule(ctx, id))
	case "run_now":
		return client.RunSchedule(ctx, id)
	case "backfill":
		return client.Backfill(ctx, id, c.time("from"), c.time("until"))
	case "runs_of":
		return collect(client.List(ctx, promised.ListFilter{Schedule: id}), 0, func(run promised.Snapshot) any { return run.ID })
	case "schedule_state":
		detail := must(client.Get(ctx, id)).Schedule
		return map[string]any{
			"paused": detail.Paused, "runs": detail.Runs, "skipped": detail.Skipped, "waiting": detail.Waiting,
			"last_run": detail.LastRun, "next": detail.NextTimes[0].UnixMilli(),
		}, nil
	case "group_limits":
		return nothing(client.ConfigureQueue(ctx, queue, promised.QueueSettings{GroupConcurrency: new(c.integer("concurrency")), GroupRuns: new(c.integer("runs"))}))
	case "groups":
		queues := must(client.Queues(ctx))
		groups := queues[slices.IndexFunc(queues, func(each promised.QueueStatus) bool { return each.Name == queue })].Groups
		return mapSlice(groups, func(group promised.QueueGroup) any { return []any{group.Name, group.Tasks} }), nil
	case "advance":
		now, err := client.Advance(ctx, c.duration("by"))
		return now.UnixMilli(), err
	}
	log.Fatalf("there is no operation %q", c.text("op"))
	return nil, nil
}

func nothing[T any](_ T, err error) (any, error) { return nil, err }

// collect stops after limit items, unless that is zero.
func collect[T any](items iter.Seq2[T, error], limit int, show func(T) any) (any, error) {
	found := []any{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		if found = append(found, show(item)); len(found) == limit {
			break
		}
	}
	return found, nil
}

func (c command) join(ctx context.Context) (any, error) {
	inputs, options := c.texts("inputs"), c.makeOptions()
	switch c.text("kind") {
	case "all":
		return promised.JoinAll[any](ctx, client, inputs, options...)
	case "race":
		return promised.JoinRace[any](ctx, client, inputs, options...)
	case "any":
		return promised.JoinAny[any](ctx, client, inputs, options...)
	}
	return promised.JoinAllSettled[any](ctx, client, inputs, options...)
}

func (c command) watch(ctx context.Context) (_ any, err error) {
	var watch *promised.Watch
	if c["ids"] != nil {
		watch, err = client.WatchIDs(ctx, c.texts("ids"))
	} else {
		watch, err = client.Watch(ctx, promised.WatchFilter{Prefix: c.text("prefix")})
	}
	if err != nil {
		return nil, err
	}
	c.tell("started")
	for settled, err := range watch.All() {
		if err != nil {
			return nil, err
		}
		c.tell(settled)
	}
	return "ended", nil
}

func (c command) sendMany(ctx context.Context) (any, error) {
	sendings := mapSlice(c["values"].([]any), func(value any) *promised.Sending {
		return client.BeginSend(ctx, c.text("id"), c.text("topic"), native(value))
	})
	indexes := make([]uint64, len(sendings))
	for at, sending := range sendings {
		var err error
		if indexes[at], err = sending.Wait(ctx); err != nil {
			return nil, err
		}
	}
	return indexes, nil
}

func (c command) read(ctx context.Context) (any, error) {
	count := 0
	if c["count"] != nil {
		count = c.integer("count")
	}
	return collect(promised.Read[any](ctx, client, c.text("id"), c.text("topic"), c.options()...), count, func(item promised.Item[any]) any {
		if item.Reset {
			return []any{item.Index, "reset"}
		}
		return []any{item.Index, item.Value}
	})
}
