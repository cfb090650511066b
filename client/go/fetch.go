package promised

// This file makes the values in a response ready for use. It reads those that came as references,
// since they were too large or too deep, and passes all through the codec.

import (
	"context"
	"strings"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

type fetcher struct {
	client *Client
	policy rpc.Policy
	// id is that of the promise which holds the value.
	id string
	// read has each reference's value by its revision, since a list may name one many times.
	read map[uint64]*pb.Value
}

// fetch leaves stored as it is.
func (c *Client) fetch(ctx context.Context, policy rpc.Policy, id string, stored *pb.Value) (Value, error) {
	size, hasReference := referencedSize(stored)
	if !hasReference && c.codec == nil {
		return Value{stored: stored}, nil
	}
	if size > float64(c.maxResultBytes) {
		return Value{}, newError(CodeResourceExhausted, "the result of %s is %.0f bytes long; the limit is %d. "+
			"Read its inputs one by one, or raise MaxResultBytes", quote(id), size, c.maxResultBytes)
	}
	whole, err := (&fetcher{c, policy, id, map[uint64]*pb.Value{}}).expand(ctx, stored)
	return Value{stored: whole}, err
}

// fetchOutcome gives the value of a promise that has settled, or else its rejection.
func (c *Client) fetchOutcome(ctx context.Context, policy rpc.Policy, id string, settled settlement) (Value, *RejectedError, error) {
	content, err := c.fetch(ctx, policy, id, contentOf(settled))
	if err != nil || settled.GetState() != pb.State_STATE_REJECTED {
		return content, nil, err
	}
	return Value{}, rejectionOf(settled, content), nil
}

// fetchLeniently keeps an error that is about this one value in the Value, so that others can still be read.
func (c *Client) fetchLeniently(ctx context.Context, policy rpc.Policy, id string, stored *pb.Value) (Value, error) {
	value, err := c.fetch(ctx, policy, id, stored)
	if code := CodeOf(err); (code == CodeResourceExhausted || code == CodeNotFound || code == CodeCodec) && ctx.Err() == nil {
		return Value{err: err}, nil
	}
	return value, err
}

// referencedSize adds up the sizes of the references in a value, whose sum an integer may not hold.
func referencedSize(stored *pb.Value) (size float64, hasReference bool) {
	switch form := stored.GetForm().(type) {
	case *pb.Value_Reference:
		return float64(form.Reference.Size), true
	case *pb.Value_Outcome:
		return referencedSize(contentOf(form.Outcome))
	case *pb.Value_List:
		for _, item := range form.List.Items {
			more, found := referencedSize(item)
			size, hasReference = size+more, hasReference || found
		}
	}
	return size, hasReference
}

func (f *fetcher) expand(ctx context.Context, stored *pb.Value) (*pb.Value, error) {
	var err error
	switch form := stored.GetForm().(type) {
	case nil:
		return stored, nil
	case *pb.Value_Reference:
		whole, isRead := f.read[form.Reference.Revision]
		if !isRead {
			if whole, err = f.readWhole(ctx, form.Reference); err == nil {
				whole, err = f.expand(ctx, whole)
			}
			f.read[form.Reference.Revision] = whole
		}
		return whole, err
	case *pb.Value_Outcome:
		content, err := f.expand(ctx, contentOf(form.Outcome))
		// Its state says which of the two fields counts.
		outcome := &pb.Outcome{State: form.Outcome.State, Value: content, Reason: content, Cause: form.Outcome.Cause, Origin: form.Outcome.Origin}
		return &pb.Value{Form: &pb.Value_Outcome{Outcome: outcome}}, err
	case *pb.Value_List:
		items := make([]*pb.Value, len(form.List.Items))
		for at := 0; at < len(items) && err == nil; at++ {
			items[at], err = f.expand(ctx, form.List.Items[at])
		}
		return &pb.Value{Form: &pb.Value_List{List: &pb.ValueList{Items: items}}}, err
	}
	return f.client.open(ctx, f.id, stored)
}

// readWhole joins the pages of a list, or the parts of content.
func (f *fetcher) readWhole(ctx context.Context, reference *pb.Reference) (*pb.Value, error) {
	request := &pb.ReadValueRequest{Namespace: f.client.namespace, Revision: reference.Revision, Proof: reference.Proof, InParts: true}
	var whole *pb.Value
	var text strings.Builder
	for page, err := range pages[pb.ReadValueResponse](ctx, f.client, f.policy, "ReadValue", request, &request.PageToken) {
		if err != nil {
			return nil, err
		}
		text.WriteString(page.Value.GetText() + page.Value.GetJson())
		if whole == nil {
			whole = page.Value
		} else if list := whole.GetList(); list != nil {
			list.Items = append(list.Items, page.Value.GetList().GetItems()...)
		} else if blob := whole.GetBlob(); blob != nil {
			blob.Data = append(blob.Data, page.Value.GetBlob().GetData()...)
		}
	}
	switch form := whole.GetForm().(type) {
	case *pb.Value_Text:
		form.Text = text.String()
	case *pb.Value_Json:
		form.Json = text.String()
	}
	return whole, nil
}
