package promised

import (
	"context"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/types/known/durationpb"
)

var advanceOptions = optionNames{"WithPatience"}

// WithPatience fails an advance if the workers stay busy for this long at one time; by default 30 s.
func WithPatience(patience time.Duration) Option {
	return durationOption("WithPatience", patience, func(o *options) **durationpb.Duration { return &o.patience })
}

// Advance moves the namespace's time on, and gives the new time. It stops at each time that is due
// until the workers have nothing left to do. The server must have a test clock. Writes that this
// client has begun are applied first. It takes [WithPatience].
func (c *Client) Advance(ctx context.Context, by time.Duration, opts ...Option) (time.Time, error) {
	length, err := toDuration("the time to advance", by)
	if err != nil {
		return time.Time{}, err
	}
	return c.advance(ctx, &pb.AdvanceRequest{Goal: &pb.AdvanceRequest_By{By: length}}, opts)
}

// AdvanceTo is as [Client.Advance], for a time that is still to come.
func (c *Client) AdvanceTo(ctx context.Context, to time.Time, opts ...Option) (time.Time, error) {
	goal, err := toTimestamp("the time to advance to", to)
	if err != nil {
		return time.Time{}, err
	}
	return c.advance(ctx, &pb.AdvanceRequest{Goal: &pb.AdvanceRequest_To{To: goal}}, opts)
}

func (c *Client) advance(ctx context.Context, request *pb.AdvanceRequest, given []Option) (time.Time, error) {
	o, err := gather("Advance", advanceOptions, given)
	if err != nil {
		return time.Time{}, err
	}
	// With a key, a call that is sent again goes on to the same goal.
	request.Namespace, request.Key, request.Patience = c.namespace, randomID(), o.patience
	var response pb.AdvanceResponse
	err = c.conn.UnaryAfterWrites(ctx, "Advance", request, &response)
	return timeOf(response.Time), fromRPC(err)
}
