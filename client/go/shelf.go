package promised

import (
	"container/list"
	"sync"
	"time"

	"example.com/promised/internal/pb"
)

const (
	// A run with fewer events than this is replayed as quickly as it is resumed.
	leastEventsKept = 32
	longestKept     = 10 * time.Minute
)

// shelf keeps the executions of suspended runs that are dear to replay, so that resuming one costs only
// what is new. Each has a parked goroutine, which the shelf ends when it lets the execution go.
type shelf struct {
	room int

	mu sync.Mutex
	// order has the *shelved that was put there first at its front. byID is nil once the shelf is closed.
	order *list.List
	byID  map[string]*list.Element
}

type shelved struct {
	execution *execution
	since     time.Time
}

func newShelf(room int) *shelf {
	return &shelf{room: room, order: list.New(), byID: map[string]*list.Element{}}
}

// put keeps the execution, or else discards it.
func (s *shelf) put(x *execution) {
	if x.journal.Position() < leastEventsKept {
		x.discard()
		return
	}
	s.mu.Lock()
	dropped := x
	if s.byID != nil {
		if dropped = s.remove(s.byID[x.id]); len(s.byID) == s.room {
			dropped = s.remove(s.order.Front())
		}
		s.byID[x.id] = s.order.PushBack(&shelved{x, time.Now()})
	}
	s.mu.Unlock()
	if dropped != nil {
		dropped.discard()
	}
}

// take gives the execution, unless the run's journal is no longer the one that it has followed.
func (s *shelf) take(id string, run *pb.RunDetail) *execution {
	s.mu.Lock()
	x := s.remove(s.byID[id])
	s.mu.Unlock()
	if x == nil {
		return nil
	}
	if run.Edition == x.journal.Run.Edition && int(run.Position) >= x.journal.Position() && run.Revision >= x.journal.Revision {
		return x
	}
	x.discard()
	return nil
}

// sweep discards the executions that have been kept for long enough.
func (s *shelf) sweep() { s.discardUntil(time.Now().Add(-longestKept), false) }

// close discards every execution, and keeps no more.
func (s *shelf) close() { s.discardUntil(time.Time{}, true) }

func (s *shelf) discardUntil(limit time.Time, isClosing bool) {
	var dropped []*execution
	s.mu.Lock()
	for oldest := s.order.Front(); oldest != nil && (isClosing || oldest.Value.(*shelved).since.Before(limit)); oldest = s.order.Front() {
		dropped = append(dropped, s.remove(oldest))
	}
	if isClosing {
		s.byID = nil
	}
	s.mu.Unlock()
	for _, x := range dropped {
		x.discard()
	}
}

// remove needs the mutex. It gives nil for nil.
func (s *shelf) remove(element *list.Element) *execution {
	if element == nil {
		return nil
	}
	x := s.order.Remove(element).(*shelved).execution
	delete(s.byID, x.id)
	return x
}
