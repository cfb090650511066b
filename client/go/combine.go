package promised

// This file makes futures out of others. They go by the order in which the journal hands outcomes
// over, and not by when they were made, so they settle in the same way in every replay.

import (
	"cmp"
	"errors"
	"slices"
)

// Race settles as the first of the futures to settle. It gives that one's index, and its error if it
// has failed. Await the winner for its value. The others go on until the run ends.
//
// What settled first wins, even if no worker was running then, and even if several had settled before
// Race was called.
func Race(run *Run, futures ...Awaitable) *Future[int] {
	return combine(run, "Race", statesOf(futures), func(race *Future[int], at int, input *futureState) {
		race.settle(at, input.err, input.place)
	})
}

// Any gives the index of the first of the futures to succeed. If all fail, it gives -1 and their
// errors, joined as by [errors.Join].
func Any(run *Run, futures ...Awaitable) *Future[int] {
	failures, left := make([]error, len(futures)), len(futures)
	return combine(run, "Any", statesOf(futures), func(first *Future[int], at int, input *futureState) {
		if failures[at], left = input.err, left-1; input.err == nil {
			first.settle(at, nil, input.place)
		} else if left == 0 {
			first.settle(-1, errors.Join(failures...), input.place)
		}
	})
}

// All gives the value of every future, in their order, or fails as the first of them to fail.
func All[T any](run *Run, futures ...*Future[T]) *Future[[]T] {
	return collect(run, "All", futures, func(input *Future[T]) (T, error) { return input.value, input.state.err })
}

// AllSettled gives the outcome of every future, in their order.
func AllSettled[T any](run *Run, futures ...*Future[T]) *Future[[]Outcome[T]] {
	return collect(run, "AllSettled", futures, func(input *Future[T]) (Outcome[T], error) {
		return Outcome[T]{input.value, input.state.err}, nil
	})
}

func collect[T, Item any](run *Run, call string, futures []*Future[T], itemOf func(*Future[T]) (Item, error)) *Future[[]Item] {
	inputs, items, left := slices.Clone(futures), make([]Item, len(futures)), len(futures)
	if left == 0 {
		return newFuture(run.execution, func(all *Future[[]Item]) error {
			all.settle(items, nil, run.execution.handedOver)
			return nil
		})
	}
	return combine(run, call, statesOf(inputs), func(all *Future[[]Item], at int, input *futureState) {
		var err error
		if items[at], err = itemOf(inputs[at]); err != nil {
			all.settle(nil, err, input.place)
		} else if left--; left == 0 {
			all.settle(items, nil, input.place)
		}
	})
}

func statesOf[F Awaitable](futures []F) []*futureState {
	states := make([]*futureState, len(futures))
	for at, future := range futures {
		if Awaitable(future) != nil {
			states[at] = future.awaitable()
		}
	}
	return states
}

// combine calls onSettle for each input as it settles, in the journal's order, until the result has settled.
func combine[T any](run *Run, call string, inputs []*futureState, onSettle func(result *Future[T], at int, input *futureState)) *Future[T] {
	return newFuture(run.execution, func(result *Future[T]) error {
		if len(inputs) == 0 {
			return invalid("%s needs at least one future", call)
		}
		var settled []int
		for at, input := range inputs {
			if input == nil || input.execution != run.execution {
				return invalid("future %d of %s is nil, or is not one that this call of the function has made", at, call)
			}
			if input.isSettled {
				settled = append(settled, at)
			}
		}
		slices.SortStableFunc(settled, func(a, b int) int { return cmp.Compare(inputs[a].place, inputs[b].place) })
		for _, at := range settled {
			if onSettle(result, at, inputs[at]); result.state.isSettled {
				return nil
			}
		}
		for at, input := range inputs {
			if !input.isSettled {
				input.listen(&result.state, func() { onSettle(result, at, input) })
			}
		}
		return nil
	})
}
