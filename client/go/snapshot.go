package promised

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// Snapshot is a promise at one moment. A field that does not apply has its zero value.
type Snapshot struct {
	ID    string
	Kind  Kind
	State State
	// Revision is its place among the namespace's settlements, from 1. It is zero while it is pending.
	Revision uint64
	// Value and Reason fail only when they are decoded if they could not be read, so that a list or
	// a watch goes on.
	Value, Reason Value
	Cause         Cause
	// Origin is the id at which its rejection began.
	Origin string
	Tags   map[string]string
	Parent string
	// ChildCount is left at zero by a watch.
	ChildCount int
	// Adopted is the id that it follows, once it is locked in.
	Adopted string
	// DecidedBy is the id whose settlement settled it, such as the winner of a race.
	DecidedBy                        string
	CreateTime, SettleTime, Deadline time.Time
	// FireTime is when a timer fulfils, or a take gives up.
	FireTime time.Time
	Step     *StepDetail
	Schedule *ScheduleDetail
	// Topics are those that have had an item, by name.
	Topics []Topic
}

// Topic is one ordered list of the items that a promise has carried.
type Topic struct {
	Name string
	// Count is how many items it has had, so also the index of the next.
	Count uint64
	// Unread is how many of them are messages that the run has not taken.
	Unread int
}

// StepDetail is what is particular to a promise that a worker settles.
type StepDetail struct {
	Stage  Stage
	Source string
	// Queue is where its task went, or else the queue that it names.
	Queue                 string
	Attempts, MaxAttempts int
	LastFailure           string
	// History has its last 10 attempts, oldest first.
	History []Attempt
	// Version is that of the durable function which the run is on.
	Version int
	// Divergence says how the code has diverged from the journal of a run that is held for that.
	Divergence string
	Group      string
	Priority   int
	// Schedule is the id of the schedule that submitted it, and ScheduledTime the time that it is for.
	Schedule      string
	ScheduledTime time.Time
}

// Attempt is one run of a step's handler.
type Attempt struct {
	// EndTime is zero while it runs.
	StartTime, EndTime time.Time
	Worker             string
	Failure            string
}

func (c *Client) snapshotOf(ctx context.Context, policy rpc.Policy, promise *pb.Promise) (Snapshot, error) {
	if promise == nil {
		return Snapshot{}, errTooOld
	}
	content, err := c.fetchLeniently(ctx, policy, promise.Id, contentOf(promise))
	if err != nil {
		return Snapshot{}, err
	}
	snapshot := Snapshot{
		ID: promise.Id, Kind: kinds.name(promise.Kind), State: states.name(promise.State), Revision: promise.Revision,
		Cause: causes.name(promise.Cause), Origin: promise.Origin, Tags: promise.Tags, Parent: promise.Parent,
		ChildCount: int(promise.ChildCount), Adopted: promise.Adopted, DecidedBy: promise.DecidedBy,
		CreateTime: timeOf(promise.CreateTime), SettleTime: timeOf(promise.SettleTime),
		Deadline: timeOf(promise.Deadline), FireTime: timeOf(promise.FireTime),
		Step: stepDetailOf(promise.Step), Schedule: scheduleDetailOf(promise.Schedule),
		Topics: convertEach(promise.Topics, func(topic *pb.Topic) Topic {
			return Topic{Name: topic.Name, Count: topic.Count, Unread: int(topic.Unread)}
		}),
	}
	if snapshot.State == StateRejected {
		snapshot.Reason = content
	} else {
		snapshot.Value = content
	}
	return snapshot, nil
}

func stepDetailOf(step *pb.StepDetail) *StepDetail {
	if step == nil {
		return nil
	}
	return &StepDetail{
		Stage: stages.name(step.Stage), Source: step.Source, Queue: cmp.Or(step.TaskQueue, step.Queue, step.CatchQueue),
		Attempts: int(step.Attempts), MaxAttempts: int(step.MaxAttempts), LastFailure: step.LastFailure,
		Version: int(step.Run.GetVersion()), Divergence: step.Run.GetDivergence(),
		Group: step.Group, Priority: int(step.Priority), Schedule: step.Schedule, ScheduledTime: timeOf(step.ScheduledTime),
		History: convertEach(step.History, func(attempt *pb.Attempt) Attempt {
			return Attempt{timeOf(attempt.StartTime), timeOf(attempt.EndTime), attempt.Worker, attempt.Failure}
		}),
	}
}

func convertEach[From, To any](items []From, convert func(From) To) []To {
	var converted []To
	for _, item := range items {
		converted = append(converted, convert(item))
	}
	return converted
}
