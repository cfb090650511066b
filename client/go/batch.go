package promised

import (
	"context"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/proto"
)

const (
	maxActions = 500
	// An action that is larger than this goes alone, so no request comes near the limit of 16 MiB.
	maxBatchBytes = 4 << 20
)

// batch holds the actions that go in one Record.
type batch struct {
	actions []*pb.Action
	bytes   int
}

func (b *batch) add(action *pb.Action, bytes int) bool {
	if len(b.actions) == maxActions || (len(b.actions) > 0 && b.bytes+bytes > maxBatchBytes) {
		return false
	}
	b.actions, b.bytes = append(b.actions, action), b.bytes+bytes
	return true
}

// takeEnds adds as many ends as fit, and gives the attempts that are left.
func (b *batch) takeEnds(ended []*attempt) []*attempt {
	for ; len(ended) > 0; ended[0], ended = nil, ended[1:] {
		end := ended[0].end
		if !b.add(ended[0].action(end), sizeOf(end.GetValue())+sizeOf(end.GetReason())) {
			break
		}
	}
	return ended
}

// takeRequests does the same for operations that are to be made, whose values it passes through the codec.
func (b *batch) takeRequests(ctx context.Context, client *Client, unmade []*operation) ([]*operation, error) {
	for ; len(unmade) > 0; unmade = unmade[1:] {
		how := unmade[0].plan
		if how.unsealed != nil {
			sealed, err := client.seal(ctx, "the value", *how.unsealed)
			if err != nil {
				return nil, err
			}
			*how.unsealed, how.unsealed = sealed, nil
		}
		if !b.add(unmade[0].address(how.action), proto.Size(how.action)) {
			break
		}
	}
	return unmade, nil
}
