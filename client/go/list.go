package promised

import (
	"cmp"
	"context"
	"iter"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// ListFilter selects promises. Every field that is set must hold.
type ListFilter struct {
	Prefix string
	State  State
	Tags   map[string]string
	Cause  Cause
	Kind   Kind
	Stage  Stage
	Queue  string
	Parent string
	// Schedule selects the runs of the schedule with this id.
	Schedule string
	// Since and Until go by when a promise settled, or else by when it was made. Until is exclusive.
	Since, Until time.Time
	// Sort is [SortID] by default.
	Sort Sort
	// Limit is the most promises to give. Zero gives them all.
	Limit int
}

// List yields the promises that the filter selects, and reads them a page at a time. An error is
// the last thing that it yields.
func (c *Client) List(ctx context.Context, filter ListFilter) iter.Seq2[Snapshot, error] {
	return func(yield func(Snapshot, error) bool) {
		request, err := filter.request(c.namespace)
		if err != nil {
			yield(Snapshot{}, err)
			return
		}
		given := 0
		for page, err := range pages[pb.ListResponse](ctx, c, rpc.Bounded, "List", request, &request.PageToken) {
			if err != nil {
				yield(Snapshot{}, err)
				return
			}
			for _, promise := range page.Promises {
				snapshot, err := c.snapshotOf(ctx, rpc.Bounded, promise)
				if given++; !yield(snapshot, err) || err != nil || given == filter.Limit {
					return
				}
			}
		}
	}
}

func (f ListFilter) request(namespace string) (*pb.ListRequest, error) {
	request := &pb.ListRequest{Namespace: namespace, Prefix: f.Prefix, Tags: f.Tags, Queue: f.Queue, Parent: f.Parent, Schedule: f.Schedule}
	var refusals [8]error
	request.State, refusals[0] = states.number("State", f.State)
	request.Cause, refusals[1] = causes.number("Cause", f.Cause)
	request.Kind, refusals[2] = kinds.number("Kind", f.Kind)
	request.Stage, refusals[3] = stages.number("Stage", f.Stage)
	request.Sort, refusals[4] = sorts.number("Sort", f.Sort)
	request.PageSize, refusals[5] = checkCount("Limit", f.Limit, 0)
	if !f.Since.IsZero() {
		request.Since, refusals[6] = toTimestamp("Since", f.Since)
	}
	if !f.Until.IsZero() {
		request.Until, refusals[7] = toTimestamp("Until", f.Until)
	}
	return request, cmp.Or(refusals[:]...)
}

// Inputs reads the ids of a join's inputs.
func (c *Client) Inputs(ctx context.Context, join string) ([]string, error) {
	if err := checkID("the id", join); err != nil {
		return nil, err
	}
	var ids []string
	request := &pb.ListInputsRequest{Namespace: c.namespace, Id: join}
	for page, err := range pages[pb.ListInputsResponse](ctx, c, rpc.Bounded, "ListInputs", request, &request.PageToken) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, page.Inputs...)
	}
	return ids, nil
}
