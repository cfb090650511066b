package promised

// This file has the calls that settle or mend one promise.

import (
	"cmp"
	"context"

	"example.com/promised/internal/pb"
)

var (
	cancelOptions    = optionNames{"WithKey", "WithFence"}
	retryOptions     = optionNames{"WithKey", "WithFrom"}
	heartbeatOptions = optionNames{"WithHeartbeat", "WithCreateMissing"}
)

// Resolve fulfils a deferred. Given a [Promise] as the value, it makes the deferred follow that
// promise. It takes the write options.
func (c *Client) Resolve(ctx context.Context, id string, value any, opts ...Option) (WriteResult, error) {
	o, err := gatherFor(id, "Resolve", writeOptions, opts)
	if err != nil {
		return "", err
	}
	request := &pb.ResolveRequest{Id: id, Key: o.key, CreateMissing: o.createMissing, Parent: o.parentID(), LeaseToken: o.fence.LeaseToken}
	if other, ok := value.(handle); ok && !isNilPointer(other) {
		request.Resolution, err = &pb.ResolveRequest_Adopt{Adopt: other.ID()}, checkID("the id of the handle", other.ID())
	} else {
		resolution := &pb.ResolveRequest_Value{}
		resolution.Value, err = c.encodeSealed(ctx, "the value", value)
		request.Resolution = resolution
	}
	if err != nil {
		return "", err
	}
	return c.write(ctx, &pb.Operation{Request: &pb.Operation_Resolve{Resolve: request}}, o.fence)
}

// Reject rejects a deferred. The reason is any value, or an error, which is stored as its message.
// It takes the write options.
func (c *Client) Reject(ctx context.Context, id string, reason any, opts ...Option) (WriteResult, error) {
	o, err := gatherFor(id, "Reject", writeOptions, opts)
	if err != nil {
		return "", err
	}
	request := &pb.RejectRequest{Id: id, Key: o.key, CreateMissing: o.createMissing, Parent: o.parentID(), LeaseToken: o.fence.LeaseToken}
	if request.Reason, err = c.sealedReason(ctx, reason); err != nil {
		return "", err
	}
	return c.write(ctx, &pb.Operation{Request: &pb.Operation_Reject{Reject: request}}, o.fence)
}

// Cancel rejects a pending promise of any kind, and cancels its descendants. The reason may be nil.
// It takes [WithKey] and [WithFence].
func (c *Client) Cancel(ctx context.Context, id string, reason any, opts ...Option) (WriteResult, error) {
	o, err := gatherFor(id, "Cancel", cancelOptions, opts)
	if err != nil {
		return "", err
	}
	request := &pb.CancelRequest{Id: id, Key: o.key, Parent: o.fence.ID, LeaseToken: o.fence.LeaseToken}
	if request.Reason, err = c.sealedReason(ctx, reason); err != nil {
		return "", err
	}
	return c.write(ctx, &pb.Operation{Request: &pb.Operation_Cancel{Cancel: request}}, o.fence)
}

func (c *Client) sealedReason(ctx context.Context, reason any) (*pb.Value, error) {
	stored, err := encodeReason(reason)
	if err != nil {
		return nil, err
	}
	return c.seal(ctx, "the reason", stored)
}

// Retry gives a held step fresh attempts, or ends a step's back-off now. It takes [WithKey] and [WithFrom].
func (c *Client) Retry(ctx context.Context, id string, opts ...Option) (WriteResult, error) {
	o, err := gatherFor(id, "Retry", retryOptions, opts)
	if err != nil {
		return "", err
	}
	return c.write(ctx, &pb.Operation{Request: &pb.Operation_Retry{Retry: &pb.RetryRequest{Id: id, Key: o.newKey(), From: o.from}}}, Fence{})
}

// Heartbeat shows that a deferred's resolver is alive. It fails with a [ConflictError] once the
// deferred has settled. It takes [WithCreateMissing], and [WithHeartbeat] for a deferred that has no interval yet.
func (c *Client) Heartbeat(ctx context.Context, id string, opts ...Option) error {
	o, err := gatherFor(id, "Heartbeat", heartbeatOptions, opts)
	if err != nil {
		return err
	}
	request := &pb.HeartbeatRequest{Id: id, Interval: o.heartbeat, CreateMissing: o.createMissing}
	_, err = c.write(ctx, &pb.Operation{Request: &pb.Operation_Heartbeat{Heartbeat: request}}, Fence{})
	return err
}

// Move hands a pending run to another version of its function. Zero is the function with no version.
func (c *Client) Move(ctx context.Context, id string, version int) (WriteResult, error) {
	number, err := checkCount("the version", version, 0)
	if err = cmp.Or(checkID("the id", id), err); err != nil {
		return "", err
	}
	return c.write(ctx, &pb.Operation{Request: &pb.Operation_Move{Move: &pb.MoveRequest{Id: id, Version: number}}}, Fence{})
}
