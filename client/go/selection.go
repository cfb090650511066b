package promised

import (
	"context"

	"example.com/promised/internal/pb"
)

// Selection picks the promises that a call acts on. Set IDs, or All, or any of Prefix, Tags and
// Queue, which must then all hold. One that sets none of them is refused.
type Selection struct {
	IDs    []string
	Prefix string
	Tags   map[string]string
	// Queue picks the steps of this queue.
	Queue string
	All   bool
	// State is only for [Client.Delete], which then picks only promises in that state.
	State State
	// DryRun only counts.
	DryRun bool
}

// Affected says what a call on a selection did, or in a dry run would do.
type Affected struct {
	// Count is how many promises it cancelled, retried or deleted.
	Count int
	// SkippedCount is how many it left alone, and Skipped has the first 10 of those.
	SkippedCount int
	Skipped      []Skipped
}

// Skipped is a promise that a call on a selection left alone.
type Skipped struct {
	ID     string
	Reason SkipReason
}

// CancelMany cancels the selected pending promises, with their descendants. The reason may be nil.
func (c *Client) CancelMany(ctx context.Context, selection Selection, reason any) (Affected, error) {
	stored, err := c.sealedReason(ctx, reason)
	if err != nil {
		return Affected{}, err
	}
	request := &pb.CancelManyRequest{Selector: selection.selector(), Reason: stored, DryRun: selection.DryRun}
	return c.affect(ctx, selection, &pb.Operation{Request: &pb.Operation_CancelMany{CancelMany: request}})
}

// RetryMany retries the selected steps that are held or backing off.
func (c *Client) RetryMany(ctx context.Context, selection Selection) (Affected, error) {
	request := &pb.RetryManyRequest{Selector: selection.selector(), DryRun: selection.DryRun}
	return c.affect(ctx, selection, &pb.Operation{Request: &pb.Operation_RetryMany{RetryMany: request}})
}

// Delete erases the selected settled promises, with their descendants.
func (c *Client) Delete(ctx context.Context, selection Selection) (Affected, error) {
	state, err := states.number("the state", selection.State)
	if err != nil {
		return Affected{}, err
	}
	request := &pb.DeleteRequest{Selector: selection.selector(), State: state, DryRun: selection.DryRun}
	return c.affect(ctx, selection, &pb.Operation{Request: &pb.Operation_Delete{Delete: request}})
}

func (s Selection) selector() *pb.Selector {
	return &pb.Selector{Ids: s.IDs, Prefix: s.Prefix, Tags: s.Tags, Queue: s.Queue, All: s.All}
}

func (c *Client) affect(ctx context.Context, selection Selection, operation *pb.Operation) (Affected, error) {
	// The server would take an empty list for no filter, and so select more than its caller meant.
	if selection.IDs != nil && len(selection.IDs) == 0 {
		return Affected{}, invalid("the selection's IDs is empty; give at least one id")
	}
	if selection.State != "" && operation.GetDelete() == nil {
		return Affected{}, invalid("only Delete takes a selection with a State")
	}
	answer, err := c.apply(ctx, operation)
	if err != nil {
		return Affected{}, err
	}
	affected := answer.GetAffected()
	if affected == nil {
		return Affected{}, errTooOld
	}
	return Affected{int(affected.Count), int(affected.SkippedCount), convertEach(affected.Skipped, func(skipped *pb.Skipped) Skipped {
		return Skipped{skipped.Id, skipReasons.name(skipped.Reason)}
	})}, nil
}
