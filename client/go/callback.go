package promised

import (
	"context"
	"maps"
	"slices"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/proto"
)

// CallbackOptions say how a callback URL treats what it is sent. They are signed into the URL.
type CallbackOptions struct {
	// When has conditions that a body must all meet to resolve the promise. Each key is a field of a
	// JSON or form body, or a path with dots such as "data.status". The field must have one of the
	// values. A number, true, false or null is given as JSON writes it.
	When map[string][]string
	// RejectWhen has the conditions under which a body rejects the promise, even if it also meets When.
	// With either set, a body that meets neither is ignored.
	RejectWhen map[string][]string
	// AcceptLate answers a POST with 200 after the promise has settled or gone, so that its sender
	// stops retrying.
	AcceptLate bool
	// Envelope stores the request's "headers", "query" and exact "body", to check a signature by.
	Envelope bool
	// Confirm makes the URL a page with this title, on which a person approves or rejects.
	Confirm string
	// Topic makes each POST an item of this topic, which settles nothing.
	Topic string
}

// CallbackURL gives an unguessable URL that a third party can POST to, to resolve a deferred or to
// send to a topic.
func (c *Client) CallbackURL(ctx context.Context, id string, options CallbackOptions) (string, error) {
	if err := checkID("the id", id); err != nil {
		return "", err
	}
	// With no condition, any body would settle the promise.
	if (options.When != nil && len(options.When) == 0) || (options.RejectWhen != nil && len(options.RejectWhen) == 0) {
		return "", invalid("When and RejectWhen must each be nil, or have at least one field")
	}
	sent := &pb.CallbackOptions{
		When: conditionsOf(options.When), RejectWhen: conditionsOf(options.RejectWhen),
		AcceptLate: options.AcceptLate, Envelope: options.Envelope, Topic: options.Topic,
	}
	if options.Confirm != "" {
		sent.Confirm = &options.Confirm
	}
	if proto.Size(sent) == 0 {
		sent = nil
	}
	var response pb.CallbackUrlResponse
	if err := c.unary(ctx, "CallbackUrl", &pb.CallbackUrlRequest{Namespace: c.namespace, Id: id, Options: sent}, &response); err != nil {
		return "", err
	}
	if sent != nil && !response.HasOptions {
		return "", errTooOld
	}
	return response.Url, nil
}

// conditionsOf sorts the fields, so that the same options always give the same URL.
func conditionsOf(fields map[string][]string) []*pb.FieldCondition {
	return convertEach(slices.Sorted(maps.Keys(fields)), func(field string) *pb.FieldCondition {
		return &pb.FieldCondition{Field: field, Values: fields[field]}
	})
}

// StreamURL gives an unguessable URL from which a browser's EventSource can read one topic, from any origin.
func (c *Client) StreamURL(ctx context.Context, id, topic string) (string, error) {
	if err := checkTopic(id, topic); err != nil {
		return "", err
	}
	var response pb.StreamUrlResponse
	err := c.unary(ctx, "StreamUrl", &pb.StreamUrlRequest{Namespace: c.namespace, Id: id, Topic: topic}, &response)
	return response.Url, err
}
