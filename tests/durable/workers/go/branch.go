package main

import (
	"slices"

	"example.com/promised"
)

// branch is a part of a program that has begun. A durable function has one goroutine, so branches
// take turns: each says what it does next once a future has settled.
type branch struct {
	hasEnded bool
	err      error
	waiters  []func(error)
}

func ended(err error) *branch { return &branch{hasEnded: true, err: err} }

// end does nothing to a branch that has ended.
func (b *branch) end(err error) {
	if b.hasEnded {
		return
	}
	b.hasEnded, b.err = true, err
	for _, waiter := range b.waiters {
		waiter(err)
	}
}

func (b *branch) onEnd(waiter func(error)) {
	if b.hasEnded {
		waiter(b.err)
	} else {
		b.waiters = append(b.waiters, waiter)
	}
}

// always goes on with next, however the branch ends.
func (b *branch) always(next func(error) *branch) *branch {
	whole := &branch{}
	b.onEnd(func(err error) { next(err).onEnd(whole.end) })
	return whole
}

// then goes on with next, unless the branch fails.
func (b *branch) then(next func() *branch) *branch {
	return b.always(func(err error) *branch {
		if err != nil {
			return ended(err)
		}
		return next()
	})
}

// scheduler has the futures that branches wait for.
type scheduler struct {
	futures []promised.Awaitable
	sequels []func()
}

// after makes a branch that goes on with next once the future has settled.
func after[T any](s *scheduler, future *promised.Future[T], next func(T, error) *branch) *branch {
	whole := &branch{}
	s.futures = append(s.futures, future)
	s.sequels = append(s.sequels, func() { next(future.Await()).onEnd(whole.end) })
	return whole
}

// finish runs the branches until the root has ended.
func (s *scheduler) finish(run *promised.Run, root *branch) error {
	for !root.hasEnded {
		// The sequel takes the winner's error from its own future.
		winner, _ := promised.Race(run, s.futures...).Await()
		sequel := s.sequels[winner]
		s.futures, s.sequels = slices.Delete(s.futures, winner, winner+1), slices.Delete(s.sequels, winner, winner+1)
		sequel()
	}
	return root.err
}
