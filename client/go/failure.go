package promised

// This file turns the errors and panics of a user's code into what the server stores of them.

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"runtime/debug"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	maxFailureBytes = 1_024
	maxKindBytes    = 128
)

// panicError stands for a panic in a user's code.
type panicError struct {
	value any
	stack []byte
}

func (e *panicError) Error() string     { return fmt.Sprintf("panic: %v", e.value) }
func (e *panicError) ErrorName() string { return "panic" }

func (e *panicError) Unwrap() error {
	err, _ := e.value.(error)
	return err
}

var errExited = errors.New("the goroutine was ended by runtime.Goexit, as by a test's Fatal")

// protect runs a user's code, and gives a panic as an error.
func protect(code func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value, debug.Stack()}
		}
	}()
	return code()
}

// runThen runs a user's code, and then calls onEnd on the same goroutine, even if the code panics
// or calls [runtime.Goexit].
func runThen(code func() error, onEnd func(error)) {
	err := errExited
	defer func() { onEnd(err) }()
	err = protect(code)
	// Its methods would panic when the error is looked into, and that would end the whole process.
	for cause := range causesOf(err) {
		if isNilPointer(cause) {
			err = fmt.Errorf("the code has returned a nil %T as its error, or wrapped in it; for no error, return nil itself", cause)
			return
		}
	}
}

func isNilPointer(value any) bool {
	found := reflect.ValueOf(value)
	return found.Kind() == reflect.Pointer && found.IsNil()
}

// messageOf gives an error's message, cut to fit. The package fmt outlasts a panic in its method.
func messageOf(err error, limit int) string { return cutToFit(fmt.Sprint(err), limit) }

// causesOf yields the error, and then those that it wraps, depth first.
func causesOf(err error) iter.Seq[error] {
	return func(yield func(error) bool) { walkCauses(err, yield) }
}

func walkCauses(err error, yield func(error) bool) bool {
	if err == nil {
		return true
	}
	if !yield(err) {
		return false
	}
	if group, ok := err.(interface{ Unwrap() []error }); ok {
		for _, member := range group.Unwrap() {
			if !walkCauses(member, yield) {
				return false
			}
		}
		return true
	}
	return walkCauses(errors.Unwrap(err), yield)
}

// kindOf gives the first name and the first code among an error and those that it wraps.
func kindOf(err error) *pb.ErrorKind {
	var name, code string
	for each := range causesOf(err) {
		if rejected, ok := each.(*RejectedError); ok {
			name, code = cmp.Or(name, rejected.ErrorName), cmp.Or(code, rejected.ErrorCode)
			continue
		}
		name = cmp.Or(name, nameOfError(each))
		if coded, ok := each.(interface{ ErrorCode() string }); ok {
			code = cmp.Or(code, coded.ErrorCode())
		} else if own, ok := each.(ownError); ok {
			code = cmp.Or(code, string(own.code()))
		}
	}
	return &pb.ErrorKind{Name: cutToFit(name, maxKindBytes), Code: cutToFit(code, maxKindBytes)}
}

// nameOfError is empty for the errors that only carry text or wrap another.
func nameOfError(err error) string {
	switch err := err.(type) {
	case interface{ ErrorName() string }:
		return err.ErrorName()
	case *RetryError:
		return ""
	}
	named := reflect.TypeOf(err)
	if named.Kind() == reflect.Pointer {
		named = named.Elem()
	}
	if named.PkgPath() == "errors" || named.PkgPath() == "fmt" {
		return ""
	}
	return named.Name()
}

// encodeReason stores an error as its message, a [RejectedError] as its reason, and any other value
// as it is.
func encodeReason(reason any) (*pb.Value, error) {
	if err, ok := reason.(error); ok {
		return reasonOf(err), nil
	}
	return encode("the reason", reason)
}

func reasonOf(err error) *pb.Value {
	if rejected, ok := err.(*RejectedError); ok && rejected != nil && !rejected.Reason.IsZero() {
		// An aggregate's reasons may be too large, or ones that JSON cannot hold. Its message must then do.
		if stored, err := encode("the reason", rejected.Reason); err == nil && sizeOf(stored) <= maxValueBytes {
			return stored
		}
	}
	return textValue(messageOf(err, maxValueBytes))
}

// retryOf asks for another attempt. It backs off as a [RetryError] says, or else for the usual time.
func retryOf(err error, usual *time.Duration) *pb.Retry {
	retry := &pb.Retry{Failure: messageOf(err, maxFailureBytes)}
	if asked, ok := errors.AsType[*RetryError](err); ok && asked.After != nil {
		usual = asked.After
	}
	if usual != nil {
		retry.After = durationpb.New(max(*usual, 0))
	}
	return retry
}
