package promised

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
	"google.golang.org/protobuf/types/known/durationpb"
)

var scheduleOptions = taskOptions.and(
	"WithCron", "WithZone", "WithEvery", "WithOverlap", "WithCatchUp", "WithJitter", "WithTimeout", "WithTags")

// WithCron gives a schedule its times: five fields such as "30 2 * * *", or a word such as "@daily".
func WithCron(expression string) Option {
	return textOption("WithCron", expression, refuseEmpty("the cron expression is empty"), func(o *options) *string { return &o.cron })
}

// WithZone names the time zone of [WithCron], such as "Europe/Berlin"; by default UTC.
func WithZone(zone string) Option {
	return textOption("WithZone", zone, refuseEmpty("the zone is empty; leave it out for UTC"), func(o *options) *string { return &o.zone })
}

func refuseEmpty(message string) func(what, text string) error {
	return func(_, text string) error {
		if text == "" {
			return invalid("%s", message)
		}
		return nil
	}
}

// WithEvery gives a schedule the multiples of an interval since 1970 as its times. The interval is
// a whole number of seconds.
func WithEvery(interval time.Duration) Option {
	return durationOption("WithEvery", interval, func(o *options) **durationpb.Duration { return &o.every })
}

// WithOverlap says what a schedule does at a time when its last run is still pending.
func WithOverlap(overlap Overlap) Option {
	return Option{"WithOverlap", func(o *options) (err error) {
		o.overlap, err = overlaps.number("WithOverlap", overlap)
		return err
	}}
}

// WithCatchUp says which of the times that an outage has missed get a run.
func WithCatchUp(catchUp CatchUp) Option {
	return Option{"WithCatchUp", func(o *options) (err error) {
		o.catchUp, err = catchUps.number("WithCatchUp", catchUp)
		return err
	}}
}

// WithJitter puts each run of a schedule off at random by up to this long, but never to the next time.
func WithJitter(most time.Duration) Option {
	return durationOption("WithJitter", most, func(o *options) **durationpb.Duration { return &o.jitter })
}

// ScheduleDetail has a schedule's settings, and what it has done.
type ScheduleDetail struct {
	// It has either Cron and Zone, or Every.
	Cron, Zone string
	Every      time.Duration
	Overlap    Overlap
	CatchUp    CatchUp
	Jitter     time.Duration
	// Submit has the settings of each run, and RunTimeout the time for which that may be pending.
	Submit     *StepDetail
	RunTimeout time.Duration
	Paused     bool
	// NextTimes has its next three times, without jitter. It is empty once it has been cancelled.
	NextTimes []time.Time
	// Runs is how many runs it has made, and LastRun the id of the latest.
	Runs    int
	LastRun string
	// Waiting is how many times wait for their runs.
	Waiting int
	// Skipped is how many times it has skipped, and Skips has the latest 10 stretches of those, oldest first.
	Skipped int
	Skips   []Skip
	// ManualRun is the id of the run that the latest [Client.RunSchedule] asked for.
	ManualRun string
	// Backfilled is how many times the latest backfill added.
	Backfilled int
	// Problem says why the server makes no runs for it, if it does not know the zone.
	Problem string
}

// Skip stands for times in a row that a schedule skipped for one cause.
type Skip struct {
	First, Last time.Time
	Count       int
	Cause       SkipCause
}

// Schedule makes a schedule, which submits a task to the queue at each of its times until it is
// cancelled. If it exists, this replaces its settings, so a program can call this at every start.
//
// It needs [WithCron] or [WithEvery], and takes [WithZone], [WithOverlap], [WithCatchUp] and [WithJitter].
// [WithTimeout], [WithTags] and the task options apply to each run. See also [Function.Schedule].
func (c *Client) Schedule(ctx context.Context, id, queue string, input any, opts ...Option) (Snapshot, error) {
	return c.schedule(ctx, id, callee{queue: queue}, input, opts)
}

func (c *Client) schedule(ctx context.Context, id string, to callee, input any, given []Option) (Snapshot, error) {
	o, err := gatherFor(id, "Schedule", scheduleOptions, given)
	if err != nil {
		return Snapshot{}, err
	}
	request := &pb.SetScheduleRequest{Id: id, Zone: o.zone, Overlap: o.overlap, CatchUp: o.catchUp, Jitter: o.jitter}
	switch {
	case o.every != nil:
		request.Times = &pb.SetScheduleRequest_Every{Every: o.every}
	case o.cron != "":
		request.Times = &pb.SetScheduleRequest_Cron{Cron: o.cron}
	default:
		return Snapshot{}, invalid("a schedule needs WithCron or WithEvery")
	}
	// The runs do not need the function's version: after a rollback, such a run would wait for ever.
	// Nor are they a part of the span in which a program happened to set their schedule.
	to.minVersion = 0
	if request.Submit, err = to.submitRequest(context.Background(), input, o); err != nil {
		return Snapshot{}, err
	}
	if request.Submit.Value, err = c.seal(ctx, "the input", request.Submit.Value); err != nil {
		return Snapshot{}, err
	}
	answer, err := c.apply(ctx, &pb.Operation{Request: &pb.Operation_SetSchedule{SetSchedule: request}})
	if err != nil {
		return Snapshot{}, err
	}
	stored, err := c.snapshotOf(ctx, rpc.Bounded, answer.GetPromise())
	if err == nil && isConflict(answer) {
		return Snapshot{}, &ConflictError{Stored: stored}
	}
	return stored, err
}

// PauseSchedule makes a schedule skip its times until it is resumed.
func (c *Client) PauseSchedule(ctx context.Context, id string) (WriteResult, error) {
	answer, err := c.control(ctx, &pb.ControlScheduleRequest{Id: id, Action: &pb.ControlScheduleRequest_Paused{Paused: true}})
	return results.name(answer.GetResult()), err
}

// ResumeSchedule ends a pause.
func (c *Client) ResumeSchedule(ctx context.Context, id string) (WriteResult, error) {
	answer, err := c.control(ctx, &pb.ControlScheduleRequest{Id: id, Action: &pb.ControlScheduleRequest_Paused{}})
	return results.name(answer.GetResult()), err
}

// RunSchedule makes a run of a schedule now, even if that is paused, and gives the run's id. While an
// earlier run is pending, [OverlapSkip] makes this a [ConflictError]. With [OverlapWait] the new run
// does not exist yet, so wait for it with [WithAllowMissing].
func (c *Client) RunSchedule(ctx context.Context, id string) (string, error) {
	answer, err := c.control(ctx, &pb.ControlScheduleRequest{Id: id, Key: randomID(), Action: &pb.ControlScheduleRequest_Run{Run: &pb.RunNow{}}})
	return answer.GetPromise().GetSchedule().GetManualRun(), err
}

// Backfill makes a run for each of a schedule's times that has had none, from the first time up to but
// not including the second. It gives how many those are.
func (c *Client) Backfill(ctx context.Context, id string, from, until time.Time) (int, error) {
	first, fromErr := toTimestamp("from", from)
	end, untilErr := toTimestamp("until", until)
	if err := cmp.Or(fromErr, untilErr); err != nil {
		return 0, err
	}
	action := &pb.ControlScheduleRequest_Backfill{Backfill: &pb.Backfill{From: first, Until: end}}
	answer, err := c.control(ctx, &pb.ControlScheduleRequest{Id: id, Key: randomID(), Action: action})
	return int(answer.GetPromise().GetSchedule().GetBackfilled()), err
}

// ClearSchedule skips every time that waits for its run. A run that has been submitted goes on.
func (c *Client) ClearSchedule(ctx context.Context, id string) (WriteResult, error) {
	action := &pb.ControlScheduleRequest_Clear{Clear: &pb.ClearWaiting{}}
	answer, err := c.control(ctx, &pb.ControlScheduleRequest{Id: id, Key: randomID(), Action: action})
	return results.name(answer.GetResult()), err
}

// control gives no answer with an error.
func (c *Client) control(ctx context.Context, request *pb.ControlScheduleRequest) (*pb.Answer, error) {
	if err := checkID("the id", request.Id); err != nil {
		return nil, err
	}
	answer, err := c.apply(ctx, &pb.Operation{Request: &pb.Operation_ControlSchedule{ControlSchedule: request}})
	if err != nil || !isConflict(answer) {
		return answer, err
	}
	conflict := &ConflictError{}
	if conflict.Stored, err = c.snapshotOf(ctx, rpc.Bounded, answer.Promise); err != nil {
		return nil, err
	}
	if conflict.Stored.State == StatePending {
		conflict.message = "the schedule " + quote(request.Id) + " skipped the run, since an earlier run is pending; " +
			"to find that, list by this schedule and the state pending"
	}
	return nil, conflict
}

func scheduleDetailOf(stored *pb.ScheduleDetail) *ScheduleDetail {
	if stored == nil {
		return nil
	}
	detail := &ScheduleDetail{
		Cron: stored.Cron, Every: stored.Every.AsDuration(), Overlap: overlaps.name(stored.Overlap),
		CatchUp: catchUps.name(stored.CatchUp), Jitter: stored.Jitter.AsDuration(), Submit: stepDetailOf(stored.Submit),
		RunTimeout: stored.RunTimeout.AsDuration(), Paused: stored.Paused, NextTimes: convertEach(stored.NextTimes, timeOf),
		Runs: int(stored.Runs), LastRun: stored.LastRun, Waiting: int(stored.Waiting), Skipped: int(stored.Skipped),
		ManualRun: stored.ManualRun, Backfilled: int(stored.Backfilled), Problem: stored.Problem,
		Skips: convertEach(stored.Skips, func(skip *pb.Skip) Skip {
			return Skip{timeOf(skip.First), timeOf(skip.Last), int(skip.Count), skipCauses.name(skip.Cause)}
		}),
	}
	if stored.Cron != "" {
		detail.Zone = stored.Zone
	}
	return detail
}
