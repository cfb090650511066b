package main

import (
	"fmt"
	"time"

	"example.com/promised"
)

// take goes on with next if there is a message.
func take[T any](x *execution, topic string, options map[string]any, next func(*promised.Message[T]) *branch) *branch {
	var limit promised.Option
	if options["timeout"] != nil {
		limit = promised.WithTimeout(millis(options["timeout"]))
	} else if options["until"] != nil {
		limit = promised.WithDeadline(time.UnixMilli(int64(integer(options["until"]))))
	}
	return after(&x.scheduler, promised.NewInbox[T](x.run, topic).Take(limit), func(message *promised.Message[T], err error) *branch {
		if err != nil {
			return ended(err)
		}
		if message == nil {
			x.tell("took", topic+" -")
			return ended(nil)
		}
		x.tell("took", fmt.Sprintf("%s %d %v", topic, message.Index, message.Value))
		return next(message)
	})
}

func takeAndAnswer[T any](x *execution, topic string, options map[string]any) *branch {
	return take(x, topic, options, func(message *promised.Message[T]) *branch {
		finish := func(_ promised.None, err error) *branch { return ended(err) }
		switch options["reply"] {
		case "echo":
			return after(&x.scheduler, message.Reply(message.Value), finish)
		case "refuse":
			return after(&x.scheduler, message.Reject("no"), finish)
		case "unawaited":
			message.Reply(message.Value)
		}
		return ended(nil)
	})
}

func (in interpreter) forever(topic string, count, left int) *branch {
	if left == 0 {
		return in.begin([]any{"restart", []any{"forever", topic, count}})
	}
	return take(in.execution, topic, nil, func(message *promised.Message[string]) *branch {
		in.run.Send("seen", message.Value)
		if message.Reply(message.Value); message.Value == "stop" {
			return ended(nil)
		}
		return in.forever(topic, count, left-1)
	})
}
