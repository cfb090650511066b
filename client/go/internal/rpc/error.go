package rpc

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
)

// Error is a server's refusal of a call, or the reason why no server has answered it.
type Error struct {
	Code    codes.Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// ErrClosed is the error of every call that meets a closed [Conn].
var ErrClosed = errors.New("the client has been closed")

// ErrTooOld is the error for a server that does not know a call which this client needs.
var ErrTooOld = &Error{codes.FailedPrecondition, "the server is too old for this client; upgrade it"}

func errorf(code codes.Code, format string, arguments ...any) *Error {
	return &Error{code, fmt.Sprintf(format, arguments...)}
}

// isTransient tells whether the same request may work on another try. A stream that is cut short
// can have any of these codes.
func (e *Error) isTransient() bool {
	switch e.Code {
	case codes.Unavailable, codes.Canceled, codes.Internal, codes.Unknown, codes.DeadlineExceeded:
		return true
	}
	return false
}

func (e *Error) withWriteOutcome(wasSent bool) *Error {
	if wasSent {
		return errorf(e.Code, "%s; the write may have been applied, and is safe to repeat with the same id", e.Message)
	}
	return errorf(e.Code, "%s; the write was not applied", e.Message)
}
