package promised

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"example.com/promised/internal/rpc"
	"google.golang.org/grpc/codes"
)

// Code says what kind of error a call has failed with. [CodeOf] gives it.
type Code string

// The codes have the same words as in the other clients.
const (
	// CodeRejected is that of a [RejectedError].
	CodeRejected Code = "rejected"
	// CodeConflict is that of a [ConflictError].
	CodeConflict Code = "conflict"
	// CodeCodec is that of a [CodecError].
	CodeCodec Code = "codec"
	// CodeInvalidArgument means that the call cannot work as it was written, and nothing has changed.
	CodeInvalidArgument Code = "invalid-argument"
	// CodeNotFound means that an id is unknown, deleted, or past its retention.
	CodeNotFound Code = "not-found"
	// CodeUnavailable means that no server answered in time. The message says whether a write may
	// have been applied.
	CodeUnavailable Code = "unavailable"
	// CodeResourceExhausted means that the server or the client is at one of its limits.
	CodeResourceExhausted Code = "resource-exhausted"
	// CodeOutOfRange means that a watch or a reader needs something that is no longer kept.
	CodeOutOfRange Code = "out-of-range"
	// CodeUnauthenticated means that the server needs a token, and got none that it knows.
	CodeUnauthenticated Code = "unauthenticated"
	// CodePermissionDenied means that the token lacks a right, or that the call leaves its scope.
	CodePermissionDenied Code = "permission-denied"
	// CodeFailedPrecondition means that the server is not set up for the call.
	CodeFailedPrecondition Code = "failed-precondition"
	// CodeUnimplemented means that something other than a server has answered.
	CodeUnimplemented Code = "unimplemented"
	// CodeDataLoss means that the stored record of a promise is damaged.
	CodeDataLoss Code = "data-loss"
	// CodeAborted means that a task or a step was withdrawn from its handler or its body.
	CodeAborted Code = "aborted"
	// CodeClosed means that the client has been closed.
	CodeClosed Code = "closed"
	// CodeCancelled means that the call's context was cancelled.
	CodeCancelled Code = "cancelled"
	// CodeDeadlineExceeded means that the call's context has passed its deadline.
	CodeDeadlineExceeded Code = "deadline-exceeded"
	// CodeUnknown is that of any other error.
	CodeUnknown Code = "unknown"
)

var codesOfStatuses = map[codes.Code]Code{
	codes.InvalidArgument: CodeInvalidArgument, codes.NotFound: CodeNotFound, codes.Unavailable: CodeUnavailable,
	codes.ResourceExhausted: CodeResourceExhausted, codes.OutOfRange: CodeOutOfRange,
	codes.Unauthenticated: CodeUnauthenticated, codes.PermissionDenied: CodePermissionDenied,
	codes.FailedPrecondition: CodeFailedPrecondition, codes.Unimplemented: CodeUnimplemented,
	codes.DataLoss: CodeDataLoss, codes.Aborted: CodeAborted,
}

// ownError is any error of this package that has a code.
type ownError interface {
	error
	code() Code
}

// CodeOf gives the code of the first error of this package that err is or wraps. It is empty for nil.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	switch own, isOwn := errors.AsType[ownError](err); {
	case isOwn:
		return own.code()
	case errors.Is(err, context.Canceled):
		return CodeCancelled
	case errors.Is(err, context.DeadlineExceeded):
		return CodeDeadlineExceeded
	}
	return CodeUnknown
}

// Error is a refusal by the server or the client, or an outage. It says nothing of a promise's outcome.
type Error struct {
	Code    Code
	Message string
	cause   error
}

func (e *Error) Error() string { return e.Message }
func (e *Error) code() Code    { return e.Code }

// Unwrap gives the error that caused this one, if there is one.
func (e *Error) Unwrap() error { return e.cause }

// newError takes a format as [fmt.Errorf] does, which may have one %w.
func newError(code Code, format string, arguments ...any) *Error {
	err := fmt.Errorf(format, arguments...)
	return &Error{Code: code, Message: err.Error(), cause: errors.Unwrap(err)}
}

func invalid(format string, arguments ...any) error {
	return newError(CodeInvalidArgument, format, arguments...)
}

// fromRPC gives an error of the connection the type that callers know.
func fromRPC(err error) error {
	if err == rpc.ErrClosed {
		return newError(CodeClosed, "%v", err)
	}
	if refusal, ok := err.(*rpc.Error); ok {
		return &Error{Code: cmp.Or(codesOfStatuses[refusal.Code], CodeUnknown), Message: refusal.Message}
	}
	return err
}

var errTooOld = fromRPC(rpc.ErrTooOld)

// isOutage tells whether the error is the client's own for an outage or an overload, which says
// nothing of the work that met it.
func isOutage(err error) bool {
	code := CodeOf(err)
	return code == CodeUnavailable || code == CodeResourceExhausted || code == CodeClosed
}

// RejectedError says that a promise was rejected. Any other error means that its outcome is not known.
type RejectedError struct {
	// Reason is as it was given. For [CauseAggregate] it is the list of the inputs' reasons.
	Reason Value
	Cause  Cause
	// Origin is the id at which the rejection began.
	Origin string
	// ErrorName and ErrorCode tell a durable function which error a step or a call failed with. The
	// name of a Go error is that of its type, or what its method ErrorName() string gives. Its code is
	// what its method ErrorCode() string gives.
	ErrorName, ErrorCode string

	// operation is the name of the step or the call that failed, and execution the one that made it.
	operation string
	execution *byte
}

// Rejection makes the error with which a handler, a step or a durable function is rejected with any
// value as its reason. Return it as it is, since the reason of a wrapped error is only its message.
func Rejection(reason any) error {
	stored, err := encodeReason(reason)
	if err != nil {
		return err
	}
	return &RejectedError{Reason: Value{stored: stored}, Cause: CauseRejected}
}

func (e *RejectedError) Error() string {
	message := "rejected"
	if e.Origin != "" {
		message += " at " + quote(e.Origin)
	}
	if e.Cause != CauseRejected && e.Cause != "" {
		message += " (" + string(e.Cause) + ")"
	}
	if e.Reason.ContentType() == textType {
		message += ": " + quote(e.Reason.String())
	}
	return message
}

func (e *RejectedError) code() Code { return CodeRejected }

// ConflictError says that a write changed nothing, because a different one came first.
type ConflictError struct {
	// Stored is the promise as it is. If the write's fence is stale, it is the step of that fence.
	Stored Snapshot
	// StaleFence says that the write was fenced by a lease that is no longer the latest.
	StaleFence bool
	message    string
}

func (e *ConflictError) Error() string {
	id := quote(e.Stored.ID)
	switch {
	case e.message != "":
		return e.message
	case e.StaleFence:
		return "the write is fenced by a lease of " + id + " that is no longer held"
	case e.Stored.Kind != KindSchedule || e.Stored.State == StatePending:
		return fmt.Sprintf("a different write to %s came first; it is a %s %s", id, e.Stored.State, e.Stored.Kind)
	}
	how := "has ended"
	if e.Stored.Cause == CauseCancelled {
		how = "was cancelled"
	}
	return "the schedule " + id + " " + how + ", and makes no more runs; to use its id again, delete it first"
}

func (e *ConflictError) code() Code { return CodeConflict }

// CodecError says that the client's [Codec] has failed. If it was encoding, nothing has been sent.
type CodecError struct {
	// Err is what the codec returned.
	Err  error
	task string
}

func (e *CodecError) Error() string { return fmt.Sprintf("the codec cannot %s: %v", e.task, e.Err) }
func (e *CodecError) code() Code    { return CodeCodec }

// Unwrap gives e.Err.
func (e *CodecError) Unwrap() error { return e.Err }

// RetryError fails one attempt of a handler, a step or a run, where any other error would reject it
// for good. It may be wrapped. [Retryable] and [RetryAfter] make one.
type RetryError struct {
	Err error
	// After is how long to back off. If it is nil, that time doubles with each attempt.
	After *time.Duration
}

// Retryable marks an error as one that another attempt may not meet. It gives nil for nil.
func Retryable(err error) error {
	if err == nil {
		return nil
	}
	return &RetryError{Err: err}
}

// RetryAfter is as [Retryable], and also says how long to back off.
func RetryAfter(pause time.Duration, err error) error {
	if err == nil {
		return nil
	}
	return &RetryError{Err: err, After: &pause}
}

func (e *RetryError) Error() string {
	if e.Err == nil {
		return "the attempt has asked for a retry"
	}
	return e.Err.Error()
}

// Unwrap gives e.Err.
func (e *RetryError) Unwrap() error { return e.Err }

func wraps[E error](err error) bool {
	_, found := errors.AsType[E](err)
	return found
}

// quote shortens a user's text and escapes its control characters, so that it is safe in a log.
func quote(text string) string {
	const longest = 200
	if len(text) > longest {
		text = cutToFit(text, longest) + "…"
	}
	return fmt.Sprintf("%q", text)
}

// cutToFit gives valid UTF-8 of at most limit bytes.
func cutToFit(text string, limit int) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "")
	}
	return text
}
