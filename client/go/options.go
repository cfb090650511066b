package promised

import (
	"context"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// Option is an optional argument of a call. Each call says which options it takes, and fails with
// [CodeInvalidArgument] for any other. The zero Option is ignored.
//
// Three sets of options are shared by several calls:
//
//   - The write options are [WithKey], [WithParent], [WithFence] and [WithCreateMissing].
//   - The life options are [WithTimeout], [WithDeadline] and [WithTags].
//   - The task options are [WithAttempts], [WithLease], [WithAttemptTimeout], [WithBackoff],
//     [WithMaxBackoff], [WithHold], [WithMinVersion], [WithGroup] and [WithPriority].
type Option struct {
	name  string
	apply func(*options) error
}

// options holds all that any call can be given.
type options struct {
	id, key, parent string
	fence           Fence
	createMissing   bool

	timeout  *durationpb.Duration
	deadline *timestamppb.Timestamp
	tags     map[string]string

	attempts, minVersion                       uint32
	lease, attemptTimeout, backoff, maxBackoff *durationpb.Duration
	hold                                       bool
	group                                      string
	priority                                   int32
	delay                                      *durationpb.Duration
	startTime                                  *timestamppb.Timestamp

	heartbeat, patience                             *durationpb.Duration
	cancelLosers, allowMissing, mustExist, skipLost bool
	catchQueue, from                                string
	afterRevision, afterIndex                       *uint64
	start                                           func(context.Context) (*pb.StepRequest, error)

	cron, zone    string
	every, jitter *durationpb.Duration
	overlap       pb.Overlap
	catchUp       pb.CatchUp

	concurrency, version, undoAttempts uint32
	workerName                         string
	linger, grace                      *durationpb.Duration
	undo                               undoFunc
	undoType                           reflect.Type
}

// optionNames lists the options that a call takes.
type optionNames []string

func (n optionNames) and(more ...string) optionNames { return slices.Concat(n, more) }

var (
	writeOptions = optionNames{"WithKey", "WithParent", "WithFence", "WithCreateMissing"}
	lifeOptions  = optionNames{"WithTimeout", "WithDeadline", "WithTags"}
	taskOptions  = optionNames{"WithAttempts", "WithLease", "WithAttemptTimeout", "WithBackoff", "WithMaxBackoff",
		"WithHold", "WithMinVersion", "WithGroup", "WithPriority"}
	// noOptions is shared by the calls that are given none, and is never changed.
	noOptions = &options{}
)

// gather applies the options that a call was given.
func gather(call string, taken optionNames, given []Option) (*options, error) {
	if len(given) == 0 {
		return noOptions, nil
	}
	o := &options{}
	for _, option := range given {
		if option.apply == nil {
			continue
		}
		if !slices.Contains(taken, option.name) {
			return nil, invalid("%s is not an option of %s, which takes %s", option.name, call, strings.Join(taken, ", "))
		}
		if err := option.apply(o); err != nil {
			return nil, err
		}
	}
	return o, o.checkRivals()
}

func (o *options) checkRivals() error {
	var rivals string
	switch {
	case o.timeout != nil && o.deadline != nil:
		rivals = "WithTimeout or WithDeadline"
	case o.parent != "" && o.fence.ID != "":
		rivals = "WithParent or WithFence"
	case o.delay != nil && o.startTime != nil:
		rivals = "WithDelay or WithStartTime"
	case o.start != nil && o.createMissing:
		rivals = "WithStart or WithCreateMissing"
	case o.every != nil && o.cron != "":
		rivals = "WithCron or WithEvery"
	case o.every != nil && o.zone != "":
		rivals = "WithZone or WithEvery"
	default:
		return nil
	}
	return invalid("give %s, but not both", rivals)
}

func flagOption(name string, field func(*options) *bool) Option {
	return Option{name, func(o *options) error {
		*field(o) = true
		return nil
	}}
}

func textOption(name, text string, check func(what, text string) error, field func(*options) *string) Option {
	return Option{name, func(o *options) error {
		*field(o) = text
		return check(name, text)
	}}
}

func countOption(name string, count, least int, field func(*options) *uint32) Option {
	return Option{name, func(o *options) (err error) {
		*field(o), err = checkCount(name, count, least)
		return err
	}}
}

func durationOption(name string, length time.Duration, field func(*options) **durationpb.Duration) Option {
	return Option{name, func(o *options) (err error) {
		*field(o), err = toDuration(name, length)
		return err
	}}
}

func timeOption(name string, at time.Time, field func(*options) **timestamppb.Timestamp) Option {
	return Option{name, func(o *options) (err error) {
		*field(o), err = toTimestamp(name, at)
		return err
	}}
}

// WithID gives a new promise its id, so that the call can be repeated after a crash. By default the
// id is random.
func WithID(id string) Option {
	return textOption("WithID", id, checkID, func(o *options) *string { return &o.id })
}

// WithKey gives a write an idempotency key. Rivals who write the same content with different keys
// learn who won. A send that is repeated with the same key adds no second item.
func WithKey(key string) Option {
	return textOption("WithKey", key, checkID, func(o *options) *string { return &o.key })
}

// WithParent names the promise that this one belongs to. When that settles, this one is cancelled.
func WithParent(id string) Option {
	return textOption("WithParent", id, checkID, func(o *options) *string { return &o.parent })
}

// Fence names a step and one lease of it. [Task.Fence] gives that of a task.
type Fence struct {
	ID         string
	LeaseToken uint64
}

// WithFence makes the fence's step the parent, and makes the write a conflict once the fence's lease
// is not the latest.
func WithFence(fence Fence) Option {
	return Option{"WithFence", func(o *options) error {
		if o.fence = fence; fence.LeaseToken == 0 {
			return invalid("WithFence needs the fence of a worker's task, but this one has no lease token")
		}
		return checkID("the id of the fence", fence.ID)
	}}
}

// WithCreateMissing makes a deferred of each id that the call names, if that is unknown.
func WithCreateMissing() Option {
	return flagOption("WithCreateMissing", func(o *options) *bool { return &o.createMissing })
}

// WithTimeout rejects a promise or an ask if it is still pending after this long. A take gives up
// after this long. To limit only your own wait, use a context.
func WithTimeout(timeout time.Duration) Option {
	return durationOption("WithTimeout", timeout, func(o *options) **durationpb.Duration { return &o.timeout })
}

// WithDeadline is as [WithTimeout], for a fixed time. A take leaves a message that was sent after it.
func WithDeadline(deadline time.Time) Option {
	return timeOption("WithDeadline", deadline, func(o *options) **timestamppb.Timestamp { return &o.deadline })
}

// WithTags gives a promise labels to list, watch and select it by.
func WithTags(tags map[string]string) Option {
	return Option{"WithTags", func(o *options) error {
		o.tags = maps.Clone(tags)
		return nil
	}}
}

// WithHeartbeat rejects a deferred once it has gone this long without a call of [Client.Heartbeat].
func WithHeartbeat(interval time.Duration) Option {
	return durationOption("WithHeartbeat", interval, func(o *options) **durationpb.Duration { return &o.heartbeat })
}

// WithCancelLosers cancels the inputs of a join that are still pending when it settles.
func WithCancelLosers() Option {
	return flagOption("WithCancelLosers", func(o *options) *bool { return &o.cancelLosers })
}

// WithAllowMissing waits for an unknown id to appear, instead of failing with [CodeNotFound].
func WithAllowMissing() Option {
	return flagOption("WithAllowMissing", func(o *options) *bool { return &o.allowMissing })
}

// WithCatchQueue gives a [Then] a second queue, whose handler gets the source's rejection.
func WithCatchQueue(queue string) Option {
	return textOption("WithCatchQueue", queue, checkName, func(o *options) *string { return &o.catchQueue })
}

// WithAttempts says how many attempts a task may use; by default 5. The body of a [Step] is by
// default tried once, or five times if it returns a [RetryError].
func WithAttempts(attempts int) Option {
	return countOption("WithAttempts", attempts, 1, func(o *options) *uint32 { return &o.attempts })
}

// WithLease says how long a silent worker keeps a task; by default 30 s.
func WithLease(lease time.Duration) Option {
	return durationOption("WithLease", lease, func(o *options) **durationpb.Duration { return &o.lease })
}

// WithAttemptTimeout says how long one attempt of a task or a [Step] may take. Its context then
// ends, and the attempt has failed.
func WithAttemptTimeout(timeout time.Duration) Option {
	return durationOption("WithAttemptTimeout", timeout, func(o *options) **durationpb.Duration { return &o.attemptTimeout })
}

// WithBackoff sets the pause after the first failed attempt, which then doubles; by default 250 ms.
func WithBackoff(pause time.Duration) Option {
	return durationOption("WithBackoff", pause, func(o *options) **durationpb.Duration { return &o.backoff })
}

// WithMaxBackoff sets the longest pause between two attempts of a task; by default a minute.
func WithMaxBackoff(pause time.Duration) Option {
	return durationOption("WithMaxBackoff", pause, func(o *options) **durationpb.Duration { return &o.maxBackoff })
}

// WithHold keeps a task that would be rejected pending, until [Client.Retry] is called.
func WithHold() Option { return flagOption("WithHold", func(o *options) *bool { return &o.hold }) }

// WithMinVersion names the lowest version of a durable function that may begin the task.
func WithMinVersion(version int) Option {
	return countOption("WithMinVersion", version, 0, func(o *options) *uint32 { return &o.minVersion })
}

// WithGroup says whom a task is for, such as a tenant. A queue serves its groups in turn. A run's
// calls do not inherit its group.
func WithGroup(group string) Option {
	check := func(what, text string) error { return checkText(what, text, maxGroupBytes) }
	return textOption("WithGroup", group, check, func(o *options) *string { return &o.group })
}

// WithPriority has a task leased before any with a lower priority. It is 0 by default, and may be negative.
func WithPriority(priority int) Option {
	return Option{"WithPriority", func(o *options) error {
		if o.priority = int32(priority); int(o.priority) != priority {
			return invalid("WithPriority must be from %d to %d, but is %d", math.MinInt32, math.MaxInt32, priority)
		}
		return nil
	}}
}

// WithDelay queues a submitted task only after this long.
func WithDelay(delay time.Duration) Option {
	return durationOption("WithDelay", delay, func(o *options) **durationpb.Duration { return &o.delay })
}

// WithStartTime queues a submitted task only at this time.
func WithStartTime(at time.Time) Option {
	return timeOption("WithStartTime", at, func(o *options) **timestamppb.Timestamp { return &o.startTime })
}

// WithFrom has [Client.Retry] take a pending run back to the operation of this name. That and all
// which began after it run afresh, under new idempotency keys.
func WithFrom(operation string) Option {
	return textOption("WithFrom", operation, checkID, func(o *options) *string { return &o.from })
}
