package promised

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// QueueSettings are the settings to change. A field that is nil stays as it is, and a number or a
// count of zero lifts that limit:
//
//	promised.QueueSettings{Concurrency: new(8), Rate: &promised.Rate{Count: 100, Period: time.Minute}}
type QueueSettings struct {
	// Paused makes the queue grant no leases.
	Paused *bool
	// Concurrency is the most leases at once, and Rate the most in a period.
	Concurrency *int
	Rate        *Rate
	// GroupConcurrency and GroupRate are the same for each group.
	GroupConcurrency *int
	GroupRate        *Rate
	// GroupRuns is the most tasks of each group that have begun and not settled, so also those that
	// are suspended.
	GroupRuns *int
}

// Rate limits the leases that are granted in any stretch of time of one length.
type Rate struct {
	Count  int
	Period time.Duration
}

// QueueStatus has a queue's settings, and how many of its tasks are in each stage.
type QueueStatus struct {
	Name                                                 string
	Queued, Leased, BackingOff, Held, Delayed, Suspended int
	IdleWorkers                                          int
	Paused                                               bool
	// A limit of zero is no limit.
	Concurrency, GroupConcurrency, GroupRuns int
	Rate, GroupRate                          Rate
	// Versions has the pending runs of a durable function by version, lowest first.
	Versions []QueueVersion
	// GroupCount is how many groups have a pending task. Groups has the 10 of those that have the
	// most, largest first, and only [Client.Queues] gives it.
	GroupCount int
	Groups     []QueueGroup
	// Limit is the setting that keeps all of its queued tasks from being leased, if one does.
	Limit Limit
}

// QueueVersion is one version of the durable function that a queue serves.
type QueueVersion struct {
	// Version is zero for the function with no version.
	Version   int
	Runs      int
	HasWorker bool
}

// QueueGroup counts the pending tasks of a queue that have one group.
type QueueGroup struct {
	Name string
	// Tasks counts them in any stage, and Runs counts those that have begun.
	Tasks, Queued, Leased, Runs int
	// Limit is the one that keeps all of the group's queued tasks from being leased, if one does.
	Limit Limit
}

// ConfigureQueue pauses or resumes a queue, or changes its limits, for all its workers.
func (c *Client) ConfigureQueue(ctx context.Context, queue string, settings QueueSettings) (QueueStatus, error) {
	refusal := checkName("the queue", queue)
	count := func(what string, given *int) *uint32 {
		if given == nil {
			return nil
		}
		checked, err := checkCount(what, *given, 0)
		refusal = cmp.Or(refusal, err)
		return &checked
	}
	rate := func(what string, given *Rate) *pb.Rate {
		if given == nil {
			return nil
		}
		period, err := toDuration(what+".Period", given.Period)
		refusal = cmp.Or(refusal, err)
		return &pb.Rate{Count: *count(what+".Count", &given.Count), Period: period}
	}
	request := &pb.ConfigureQueueRequest{
		Queue: queue, Paused: settings.Paused, Concurrency: count("Concurrency", settings.Concurrency),
		Rate: rate("Rate", settings.Rate), GroupConcurrency: count("GroupConcurrency", settings.GroupConcurrency),
		GroupRate: rate("GroupRate", settings.GroupRate), GroupRuns: count("GroupRuns", settings.GroupRuns),
	}
	if refusal != nil {
		return QueueStatus{}, refusal
	}
	answer, err := c.apply(ctx, &pb.Operation{Request: &pb.Operation_ConfigureQueue{ConfigureQueue: request}})
	if err != nil {
		return QueueStatus{}, err
	}
	if answer.GetQueue() == nil {
		return QueueStatus{}, errTooOld
	}
	return queueStatusOf(answer.Queue), nil
}

// Queues reads the queues that have a task, a setting or an idle worker.
func (c *Client) Queues(ctx context.Context) ([]QueueStatus, error) {
	var found []QueueStatus
	request := &pb.ListQueuesRequest{Namespace: c.namespace}
	for page, err := range pages[pb.ListQueuesResponse](ctx, c, rpc.Bounded, "ListQueues", request, &request.PageToken) {
		if err != nil {
			return nil, err
		}
		found = append(found, convertEach(page.Queues, queueStatusOf)...)
	}
	return found, nil
}

func rateOf(rate *pb.Rate) Rate { return Rate{int(rate.GetCount()), rate.GetPeriod().AsDuration()} }

func queueStatusOf(queue *pb.Queue) QueueStatus {
	return QueueStatus{
		Name: queue.Name, Queued: int(queue.Queued), Leased: int(queue.Leased), BackingOff: int(queue.BackingOff),
		Held: int(queue.Held), Delayed: int(queue.Delayed), Suspended: int(queue.Suspended), IdleWorkers: int(queue.IdleWorkers),
		Paused: queue.Paused, Concurrency: int(queue.Concurrency), GroupConcurrency: int(queue.GroupConcurrency),
		GroupRuns: int(queue.GroupRuns), Rate: rateOf(queue.Rate), GroupRate: rateOf(queue.GroupRate),
		GroupCount: int(queue.GroupCount), Limit: limits.name(queue.Limit),
		Versions: convertEach(queue.Versions, func(each *pb.QueueVersion) QueueVersion {
			return QueueVersion{int(each.Version), int(each.Runs), each.HasWorker}
		}),
		Groups: convertEach(queue.Groups, func(each *pb.QueueGroup) QueueGroup {
			return QueueGroup{each.Name, int(each.Tasks), int(each.Queued), int(each.Leased), int(each.Runs), limits.name(each.Limit)}
		}),
	}
}
