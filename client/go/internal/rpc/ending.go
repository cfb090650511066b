package rpc

import (
	"io"
	"regexp"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// proxyAct is something that a proxy has done to a stream.
type proxyAct int

const (
	noProxyAct proxyAct = iota
	refusedAsTooLarge
	resetStream
	// turnedAway means that the stream was left unread on a connection that is closing in good order.
	turnedAway
)

// ending says how a stream has ended.
type ending struct {
	// err is nil if it ended with OK.
	err          *Error
	proxy        proxyAct
	wasConnected bool
	// aliveAt is when the server was last known to be there.
	aliveAt time.Time
	age     time.Duration
}

// isFinal tells whether another try would end in the same way.
func (e ending) isFinal() bool { return e.err != nil && !e.err.isTransient() }

// gRPC tells what happened beneath it only in the text of its statuses.
var (
	httpAnswer   = regexp.MustCompile(`^unexpected HTTP status code received from server: (\d+)`)
	unreadByPeer = regexp.MustCompile(`server is draining the connection|the connection is draining|RST_STREAM with error code: REFUSED_STREAM`)
)

// interpret turns the error of a gRPC call into ours, and says what a proxy had to do with it.
func interpret(err error, reachedAServer bool) (*Error, proxyAct) {
	if err == io.EOF {
		return nil, noProxyAct
	}
	given := status.Convert(err)
	code, message := given.Code(), given.Message()
	// An answer that is no server's means a wrong address, or else an outage behind a proxy.
	unserved := func(message string) (*Error, proxyAct) {
		isRefusal := code == codes.Unauthenticated || code == codes.PermissionDenied || code == codes.Unimplemented
		if reachedAServer || !isRefusal {
			code = codes.Unavailable
		}
		return &Error{code, message}, noProxyAct
	}
	switch answer := httpAnswer.FindStringSubmatch(message); {
	case answer != nil && answer[1] == "413":
		return errorf(codes.InvalidArgument, "a proxy in front of the server refused the request as too "+
			"large (HTTP 413); in nginx, raise client_max_body_size"), refusedAsTooLarge
	case answer != nil:
		return unserved("the answer was HTTP " + answer[1] + ", and not gRPC")
	case code == codes.Unimplemented:
		// A server has every method that this client calls. This is Envoy's form of a 404.
		return unserved("the answer was UNIMPLEMENTED, so no server is there")
	case code == codes.Unavailable && unreadByPeer.MatchString(message):
		return errorf(codes.Unavailable, "the connection takes no more calls"), turnedAway
	case strings.HasPrefix(message, "stream terminated by RST_STREAM"):
		return errorf(codes.Unavailable, "the stream was reset"), resetStream
	}
	return &Error{code, message}, noProxyAct
}
