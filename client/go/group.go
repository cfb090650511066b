package promised

import (
	"sync"
	"time"
)

// group counts goroutines. Unlike a [sync.WaitGroup], it can be waited for with a limit, since some
// of them run a user's code.
type group struct {
	mu      sync.Mutex
	running int
	// emptied is made by a waiter, and closed when the last goroutine ends.
	emptied chan struct{}
}

func (g *group) start(work func()) {
	g.mu.Lock()
	g.running++
	g.mu.Unlock()
	go func() {
		defer g.leave()
		work()
	}()
}

func (g *group) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.running--; g.running == 0 && g.emptied != nil {
		close(g.emptied)
		g.emptied = nil
	}
}

// wait gives the number of goroutines that are left at its end. Only one goroutine may call it.
func (g *group) wait(limit time.Duration) int {
	emptied := make(chan struct{})
	g.mu.Lock()
	if g.emptied = emptied; g.running == 0 {
		g.emptied = nil
		close(emptied)
	}
	g.mu.Unlock()
	select {
	case <-emptied:
		return 0
	case <-time.After(limit):
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.running
}

// signal wakes the one goroutine that waits for it. It holds at most one wake-up.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
