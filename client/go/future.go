package promised

import (
	"context"
	"slices"
)

// Future is the outcome of an operation of a run, which may be still to come. The operation begins
// when the future is made, whether or not it is awaited.
//
// A call with a bad argument gives a future that has failed. If the function blocks or returns without
// having been given that error, the run is rejected with it.
type Future[T any] struct {
	state futureState
	value T
}

// Awaitable is a [Future] of any type, for [Race] and [Any].
type Awaitable interface{ awaitable() *futureState }

// futureState is the part of a future that needs no type.
type futureState struct {
	// execution is nil for a future that was asked for on the wrong goroutine, which has only its error.
	execution *execution
	isSettled bool
	err       error
	// place is that of the outcome which settled it, among those that the function has been handed.
	place     int
	listeners []listener
}

// listener tells a future that is made of others that one of those has settled.
type listener struct {
	owner    *futureState
	onSettle func()
}

func (f *Future[T]) awaitable() *futureState {
	if f == nil {
		return nil
	}
	return &f.state
}

// Await waits for the outcome. An operation that has failed gives a [RejectedError].
//
// If the run is suspended meanwhile, Await does not return. The function's goroutine is then ended, as
// [Run.Unwinding] describes, and the function is called again from the top when there is news.
func (f *Future[T]) Await() (T, error) {
	x := f.state.execution
	if x == nil {
		return f.value, f.state.err
	}
	if err := x.enterOrLog(); err != nil {
		return *new(T), err
	}
	defer x.leave()
	if !f.state.isSettled {
		x.block(&f.state)
	}
	if f.state.err != nil {
		x.observe(f.state.err)
	}
	return f.value, f.state.err
}

func (f *Future[T]) settle(value T, err error, place int) {
	state := &f.state
	listeners := state.listeners
	f.value, state.isSettled, state.err, state.place, state.listeners = value, true, err, place, nil
	for _, each := range listeners {
		if !each.owner.isSettled {
			each.onSettle()
		}
	}
}

func (s *futureState) listen(owner *futureState, onSettle func()) {
	// A future that is raced in a loop must not collect a listener for each turn.
	if len(s.listeners) == cap(s.listeners) {
		s.listeners = slices.DeleteFunc(s.listeners, func(each listener) bool { return each.owner.isSettled })
	}
	s.listeners = append(s.listeners, listener{owner, onSettle})
}

// enterOrLog is enter. The goroutine that is refused may drop its error, so the log has it too.
func (x *execution) enterOrLog() error {
	err := x.enter()
	if err != nil {
		x.client.logError(context.Background(), "a durable call was refused", x.id, err)
	}
	return err
}

// newFuture makes a durable call. If fill fails, so does the future.
func newFuture[T any](x *execution, fill func(*Future[T]) error) *Future[T] {
	if err := x.enterOrLog(); err != nil {
		return &Future[T]{state: futureState{isSettled: true, err: err}}
	}
	defer x.leave()
	future := &Future[T]{state: futureState{execution: x}}
	if err := fill(future); err != nil {
		future.failByMistake(err)
	}
	return future
}

func (f *Future[T]) failByMistake(err error) {
	x := f.state.execution
	// One is enough to end the run, so a loop of bad calls need not fill the memory.
	if len(x.mistakes) < maxOperations {
		x.mistakes = append(x.mistakes, err)
	}
	f.settle(*new(T), err, x.handedOver)
}
