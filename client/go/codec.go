package promised

import (
	"context"
	"encoding/json"
	"errors"

	"example.com/promised/internal/pb"
)

// Codec changes every value on its way to the server and back, to encrypt it, compress it or keep it
// in a store of your own. Text has the type "text/plain", and JSON "application/json".
//
// Several goroutines may call a codec at once. If its own store is down, it should return a
// [RetryError], so that a worker fails the attempt and loses nothing.
type Codec interface {
	Encode(ctx context.Context, content Content) (Content, error)
	// Decode is also given content that no codec wrote, which it should return as it is.
	Decode(ctx context.Context, content Content) (Content, error)
}

// encodeSealed gives the value that a call sends.
func (c *Client) encodeSealed(ctx context.Context, what string, value any) (*pb.Value, error) {
	stored, err := encode(what, value)
	if err != nil {
		return nil, err
	}
	return c.seal(ctx, what, stored)
}

// seal passes a value through the codec, and then holds it to its limit.
func (c *Client) seal(ctx context.Context, what string, stored *pb.Value) (*pb.Value, error) {
	if c.codec != nil && stored.GetForm() != nil {
		var err error
		if stored, err = recode(ctx, stored, c.codec.Encode); err != nil {
			return nil, &CodecError{Err: err, task: "encode " + what}
		}
		what = "after the codec, " + what
	}
	return stored, checkSize(what, stored)
}

// admit refuses a value that is too large, unless a codec may yet make it smaller.
func (c *Client) admit(what string, stored *pb.Value) error {
	if c.codec != nil {
		return nil
	}
	return checkSize(what, stored)
}

// open passes text, JSON or bytes that have been read from the promise id through the codec.
func (c *Client) open(ctx context.Context, id string, stored *pb.Value) (*pb.Value, error) {
	if c.codec == nil {
		return stored, nil
	}
	opened, err := recode(ctx, stored, c.codec.Decode)
	if err == nil && (Value{stored: opened}).isJSON() && !json.Valid(opened.GetBlob().Data) {
		err = errors.New("what it gives has the type of JSON, but is not JSON")
	}
	if err != nil {
		return nil, &CodecError{Err: err, task: "decode a value of " + quote(id)}
	}
	return opened, nil
}

func recode(ctx context.Context, stored *pb.Value, change func(context.Context, Content) (Content, error)) (*pb.Value, error) {
	content := Content{Data: dataOf(stored), Type: Value{stored: stored}.ContentType()}
	err := protect(func() (err error) {
		content, err = change(ctx, content)
		return err
	})
	return blobValue(content.Data, content.Type), err
}
