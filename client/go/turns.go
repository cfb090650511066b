package promised

// This file runs a durable function on a goroutine of its own. That goroutine and the one that drives
// the run take turns, so only one of them uses the execution at a time:
//
//	driver:    start ──┐       ┌── hands outcomes over ── runTurn ──┐       ┌── …
//	function:          └─ Await┘                                    └─return┘

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/petermattis/goid"
)

// A function that has neither blocked on a future nor returned after so many seconds never will. They
// are counted one by one, so that a process that was itself frozen does not blame the function.
const longestTurnSeconds = 10

var errStuck = Retryable(invalid("the function has spent %d s without waiting for one of its operations; it must not "+
	"wait for a channel, a lock, the clock or I/O, so put that work in a step", longestTurnSeconds))

type turns struct {
	// goroutine is the id of the function's goroutine while that lasts.
	goroutine atomic.Int64
	// isOver is set once the function has returned, or is being unwound.
	isOver atomic.Bool
	// resume starts a turn of the function. It is closed to unwind the function.
	resume chan struct{}
	// yielded ends a turn of the function.
	yielded signal
	// clock raises ticked once, and is set again only by a turn that meets the tick. So most turns
	// never touch a timer.
	clock  *time.Timer
	ticked signal
	// The driver alone uses isParked, which says that the function is blocked on a future.
	isParked bool

	// mu is held during each durable call, so that the driver can take the execution away from a
	// function that is stuck.
	mu          sync.Mutex
	isUnwinding bool
	hasExited   bool
}

// start runs the function's first turn. If the function returns or panics, onEnd is called as a durable call is.
func (t *turns) start(goroutines *group, function func() error, onEnd func(error)) error {
	t.resume, t.yielded, t.ticked = make(chan struct{}, 1), newSignal(), newSignal()
	t.clock = time.AfterFunc(time.Second, t.ticked.raise)
	goroutines.start(func() {
		t.goroutine.Store(goid.Get())
		runThen(function, func(err error) {
			t.isOver.Store(true)
			t.goroutine.Store(0)
			t.mu.Lock()
			if !t.isUnwinding {
				onEnd(err)
			}
			t.hasExited = true
			t.mu.Unlock()
			t.yielded.raise()
		})
	})
	return t.awaitYield()
}

// runTurn lets a function that is parked go on, until it blocks again or ends.
func (t *turns) runTurn() error {
	t.resume <- struct{}{}
	return t.awaitYield()
}

func (t *turns) awaitYield() error {
	t.isParked = false
	// The first tick may have been due before the turn began.
	for range longestTurnSeconds + 1 {
		select {
		case <-t.yielded:
			t.isParked = !t.hasExited
			return nil
		case <-t.ticked:
			t.clock.Reset(time.Second)
		}
	}
	t.beginUnwinding()
	return errStuck
}

// discard ends the function's goroutine, and waits for its deferred calls.
func (t *turns) discard() {
	if t.isParked {
		t.beginUnwinding()
		// A deferred call that is stuck is left behind, as a function is.
		_ = t.awaitYield()
	}
	if t.clock != nil {
		t.clock.Stop()
	}
}

func (t *turns) beginUnwinding() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.isOver.Store(true)
	if !t.isUnwinding {
		t.isUnwinding = true
		close(t.resume)
	}
}

// enter begins a durable call, which must end with leave unless this fails. It does not return to a
// function that is being unwound: unlike a panic, [runtime.Goexit] cannot be recovered from.
func (t *turns) enter() error {
	if goid.Get() != t.goroutine.Load() {
		if t.isOver.Load() {
			return invalid("the run has ended or left this worker; await each of its operations before it returns")
		}
		return invalid("a durable call cannot be made from another goroutine, such as that of a step's body; " +
			"make it in the function itself, and put other work in a step")
	}
	t.mu.Lock()
	if t.isUnwinding {
		t.mu.Unlock()
		runtime.Goexit()
	}
	return nil
}

func (t *turns) leave() { t.mu.Unlock() }

// park is for a durable call. It ends the function's turn, and returns in the next.
func (t *turns) park() {
	t.mu.Unlock()
	t.yielded.raise()
	<-t.resume
	t.mu.Lock()
	if t.isUnwinding {
		// The durable call's deferred leave releases the mutex.
		runtime.Goexit()
	}
}

// abandon is for a durable call. It unwinds the function, which cannot go on.
func (t *turns) abandon() {
	t.isUnwinding = true
	t.isOver.Store(true)
	runtime.Goexit()
}
