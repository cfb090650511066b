package rpc

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
)

const (
	// Silence is counted in ticks, so that a client that was itself frozen does not blame the server.
	tick = 500 * time.Millisecond
	// More bytes than this in one tick are a message on its way, and not a proxy's own frames.
	leastTraffic = 8 << 10
	// A message of this size may take a while to leave.
	largeMessage = 64 << 10
)

// errDropped ends a stream that its owner no longer needs.
var errDropped = errors.New("the stream is no longer needed")

// failure says why the client itself has given up on a stream.
type failure int

const (
	brokeOff failure = iota
	connectTimedOut
	fellSilent
)

// verdict is the cause with which the client cancels a stream that it has given up on.
type verdict struct {
	how failure
	err *Error
}

func (v *verdict) Error() string { return v.err.Message }

// stream is one gRPC call, with a watchdog that ends it if its server does not answer in time.
type stream struct {
	transport *transport
	began     time.Time
	ctx       context.Context
	cancel    context.CancelCauseFunc
	// patience is how long the server may be silent while a message is expected.
	patience time.Duration
	// onTick is called at each tick once the stream is open, with how long an expected message has
	// been awaited, or else with zero. If it returns false, the stream ends for that silence.
	onTick func(quiet time.Duration) bool

	isExpecting atomic.Bool
	quiet       atomic.Int64
	// unsent is how many bytes of large messages may not have left yet.
	unsent atomic.Int64

	link *link
	call grpc.ClientStream

	// mu guards the watchdog's state.
	mu            sync.Mutex
	timer         *time.Timer
	isConnected   bool
	lookingUp     time.Duration
	read, written int64
}

func (t *transport) newStream(patience time.Duration, onTick func(time.Duration) bool) *stream {
	s := &stream{transport: t, began: time.Now(), patience: patience, onTick: onTick}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// open connects and starts the call. Whatever it returns, the caller must then call end, once.
func (s *stream) open(method string) error {
	var err error
	if s.link, err = s.transport.acquire(); err != nil {
		return err
	}
	// The link's context has the token. The call is cancelled if either context ends.
	ctx, cancel := context.WithCancel(s.link.ctx)
	context.AfterFunc(s.ctx, cancel)

	s.mu.Lock()
	s.timer = time.AfterFunc(tick, s.watch)
	s.mu.Unlock()
	description := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}
	if s.call, err = s.link.channel.NewStream(ctx, description, "/promised.v1.PromiseService/"+method); err != nil {
		return err
	}
	s.transport.onConnected()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isConnected, s.read, s.written = true, s.link.read.Load(), s.link.written.Load()
	s.quiet.Store(0)
	return nil
}

// send writes a message. If that fails, receive tells why.
func (s *stream) send(message []byte) bool {
	if len(message) >= largeMessage {
		s.unsent.Add(int64(len(message)))
	}
	return s.call.SendMsg(message) == nil
}

// openWith starts a call that has one request.
func (s *stream) openWith(method string, request []byte) error {
	s.isExpecting.Store(true)
	err := s.open(method)
	if err == nil && s.send(request) {
		err = s.call.CloseSend()
	}
	return err
}

func (s *stream) receive(response proto.Message) error {
	if err := s.call.RecvMsg(response); err != nil {
		return err
	}
	s.quiet.Store(0)
	s.transport.reachedAServer.Store(true)
	return nil
}

// drop ends the stream with no blame on its server.
func (s *stream) drop() { s.cancel(errDropped) }

func (s *stream) giveUp(how failure, err *Error) { s.cancel(&verdict{how, err}) }

func (s *stream) watch() {
	s.mu.Lock()
	isConnected := s.isConnected
	if isConnected {
		s.countSilence()
	} else {
		s.countConnecting()
	}
	if s.ctx.Err() == nil {
		s.timer.Reset(tick)
	}
	s.mu.Unlock()

	if !isConnected {
		return
	}
	var quiet time.Duration
	if s.isExpecting.Load() {
		quiet = time.Duration(s.quiet.Load())
	}
	if (s.onTick != nil && !s.onTick(quiet)) || quiet >= s.transport.patience(s.patience) {
		s.giveUp(fellSilent, errorf(codes.Unavailable, "it has been silent for %v", quiet))
	}
}

func (s *stream) countConnecting() {
	if s.link.isLookingUp.Load() {
		if s.lookingUp += tick; s.lookingUp >= s.transport.lookupTimeout() {
			s.giveUp(brokeOff, errorf(codes.Unavailable, "the lookup of its name timed out"))
		}
	} else if time.Duration(s.quiet.Add(int64(tick))) >= s.transport.connectTimeout() {
		s.giveUp(connectTimedOut, errorf(codes.Unavailable, "the connection timed out"))
	}
}

func (s *stream) countSilence() {
	read, written := s.link.read.Load()-s.read, s.link.written.Load()-s.written
	s.read += read
	s.written += written
	unsent := s.unsent.Load()
	s.unsent.Add(-min(unsent, written))
	if read >= leastTraffic || (unsent > 0 && written >= leastTraffic) {
		s.quiet.Store(0)
	} else if s.isExpecting.Load() {
		s.quiet.Add(int64(tick))
	}
}

// end frees the stream, given the error of open or receive. If the server is to blame, the
// transport moves on to the next.
func (s *stream) end(err error) ending {
	how := brokeOff
	cause := context.Cause(s.ctx)
	s.drop()
	s.mu.Lock()
	if s.timer != nil {
		s.timer.Stop()
	}
	end := ending{wasConnected: s.isConnected, aliveAt: s.began, age: time.Since(s.began)}
	s.mu.Unlock()
	if end.wasConnected {
		end.aliveAt = time.Now().Add(-time.Duration(s.quiet.Load()))
	}
	if s.link == nil {
		end.err = errorf(codes.FailedPrecondition, "%v", err)
		return end
	}
	defer s.transport.release(s.link)

	if cause == nil {
		cause = context.Cause(s.link.ctx)
	}
	if given, ok := cause.(*verdict); ok {
		how, end.err = given.how, given.err
	} else if cause != nil {
		end.err = errorf(codes.Canceled, "%v", cause)
		return end
	} else if dialErr := s.link.dialError.Load(); dialErr != nil && !end.wasConnected {
		end.err = errorf(codes.Unavailable, "%v", *dialErr)
	} else {
		end.err, end.proxy = interpret(err, s.transport.reachedAServer.Load())
	}
	if end.err != nil && end.err.isTransient() && end.proxy != turnedAway {
		s.transport.onFailed(s.link, how)
	}
	if how == fellSilent {
		// The link's other streams need not each find out for themselves.
		s.link.cancel(cause)
	}
	return end
}
