package rpc

import (
	"context"
	"sync/atomic"

	"example.com/promised/internal/pb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

const (
	maxRequestBytes = 16<<20 - 256
	// A call is taken to need this much memory beside its request.
	callOverheadBytes = 256

	// These are the numbers of the fields SessionRequest.namespace, SessionRequest.calls and Call.number.
	namespaceField, callsField, numberField = 1, 2, 1
)

type callType int

const (
	writeCall callType = iota
	readCall
	waitCall
	leaseCall
)

// Call is one call on the session.
type Call struct {
	session *session
	kind    callType
	policy  Policy
	// onEnd, if there is one, runs with the session's mutex held.
	onEnd func(*pb.Reply, error)
	done  chan struct{}
	// These may be read once done is closed.
	reply *pb.Reply
	err   error
	// hasWoken says that the call was awaited when it ended.
	hasWoken  bool
	isAwaited atomic.Bool

	// The session's mutex guards the rest.
	number uint64
	// request is the encoded call without its number.
	request []byte
	// lane is the stream on which the call awaits its reply.
	lane     *lane
	isQueued bool
	sends    int
	failures failures
	// forget stops the watching of a context.
	forget func() bool
}

func typeOf(request *pb.Call) callType {
	switch request := request.Request.(type) {
	case *pb.Call_Operation:
		if request.Operation.GetGet() != nil {
			return readCall
		}
		return writeCall
	case *pb.Call_Lease:
		return leaseCall
	case *pb.Call_Ping:
		return readCall
	}
	return waitCall
}

// isOperation tells whether the server answers the call at once.
func (c *Call) isOperation() bool { return c.kind == writeCall || c.kind == readCall }

// Done is closed once the call has ended.
func (c *Call) Done() <-chan struct{} { return c.done }

// Await gives the reply, and may be called only once. If ctx ends first, the call is abandoned,
// though a write that has been sent may still be applied.
func (c *Call) Await(ctx context.Context) (*pb.Reply, error) {
	c.isAwaited.Store(true)
	select {
	case <-c.done:
	case <-ctx.Done():
		c.session.abandon(c, ctx.Err())
	}
	if c.hasWoken {
		c.session.noteRunning()
	}
	return c.reply, c.err
}

// Hurry has a lease answered soon. It cannot be abandoned, since it may have been given tasks.
// If it must be sent again, it goes as this request, which should not wait.
func (c *Call) Hurry(request *pb.Call) { c.session.hurry(c, mustEncode(request)) }

func encode(request proto.Message) ([]byte, error) {
	encoded, err := proto.Marshal(request)
	if err != nil {
		return nil, errorf(codes.InvalidArgument, "the request cannot be encoded: %v", err)
	}
	if len(encoded) > maxRequestBytes {
		return nil, errorf(codes.InvalidArgument, "the request is %d bytes long; the limit is 16 MiB", len(encoded))
	}
	return encoded, nil
}

// mustEncode is for requests whose text has been encoded before, or that have none.
func mustEncode(request proto.Message) []byte {
	encoded, err := encode(request)
	if err != nil {
		panic(err)
	}
	return encoded
}

// appendCall adds a call to an encoded SessionRequest.
func appendCall(message []byte, number uint64, request []byte) []byte {
	size := protowire.SizeTag(numberField) + protowire.SizeVarint(number) + len(request)
	message = protowire.AppendVarint(protowire.AppendTag(message, callsField, protowire.BytesType), uint64(size))
	message = protowire.AppendVarint(protowire.AppendTag(message, numberField, protowire.VarintType), number)
	return append(message, request...)
}
