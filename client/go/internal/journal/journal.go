// Package journal keeps an execution's copy of its run's journal: what the server says that the run
// has done, and what this execution has done so far. "Running a durable function" in docs/api.md
// gives the rules.
package journal

import "example.com/promised/internal/pb"

// HandOver is the type of an event that begins nothing, but hands an outcome to the function.
const HandOver = pb.OperationType_OPERATION_TYPE_UNSPECIFIED

// Copy is one execution's copy. Call Follow before anything else.
type Copy struct {
	// Trace is all that this execution has done.
	Trace []*pb.Event
	// Recorded is how much of the trace the server has.
	Recorded int
	// HasDeparted says that the trace differs from the server's events, so the server must judge it.
	HasDeparted bool
	// NeedsVerdict says that it must do so before the function is handed anything more.
	NeedsVerdict bool
	// Revision is the one up to which the execution has every outcome.
	Revision uint64
	Run      *pb.RunDetail

	// script holds the server's events that the execution has not come to.
	script      []*pb.Event
	begun       map[string]struct{}
	places      map[string]int
	lastTurnRan bool
}

// Follow starts to follow the events that the server has after the whole trace.
func (c *Copy) Follow(run *pb.RunDetail, events []*pb.Event) {
	c.script, c.begun, c.places = nil, map[string]struct{}{}, map[string]int{}
	c.Recorded, c.HasDeparted, c.NeedsVerdict = len(c.Trace), run.Unordered, false
	c.Extend(run, events)
}

// Extend takes in the events that the server has added.
func (c *Copy) Extend(run *pb.RunDetail, events []*pb.Event) {
	for _, event := range events {
		if event.Begins == HandOver {
			c.places[event.Name] = c.Position()
		} else {
			c.begun[event.Name] = struct{}{}
		}
		c.script = append(c.script, event)
	}
	c.Run, c.lastTurnRan = run, run.LastTurnRan
}

// ExpectTurnOf notes that the server has just recorded the handing over of a step, whose turn is
// still to be run.
func (c *Copy) ExpectTurnOf(name string) {
	c.Extend(c.Run, []*pb.Event{{Name: name}})
	c.lastTurnRan = false
}

// Position gives the position up to which this copy has the server's events.
func (c *Copy) Position() int { return c.Recorded + len(c.script) }

// Expected gives the next of the server's events that the execution has not come to, or nil.
func (c *Copy) Expected() *pb.Event {
	if len(c.script) == 0 {
		return nil
	}
	return c.script[0]
}

// IsPast tells whether an earlier execution has been past this point.
func (c *Copy) IsPast() bool { return c.HasDeparted || c.lastTurnRan || len(c.script) > 0 }

// IsRecorded tells whether the server has all that the execution has done.
func (c *Copy) IsRecorded() bool { return !c.HasDeparted && c.Recorded == len(c.Trace) }

// Begins tells whether the server's events begin the operation.
func (c *Copy) Begins(name string) bool {
	_, found := c.begun[name]
	return found
}

// PlaceOf tells where among the server's events the operation is handed over, if it is.
func (c *Copy) PlaceOf(name string) (place int, found bool) {
	place, found = c.places[name]
	return place, found
}

// Note adds to the trace, and compares that with the server's events.
func (c *Copy) Note(name string, begins pb.OperationType) {
	expected := c.Expected()
	if !c.HasDeparted && expected != nil && expected.Name == name && expected.Begins == begins {
		c.Trace, c.script = append(c.Trace, expected), c.script[1:]
		c.Recorded++
		return
	}
	c.Trace = append(c.Trace, &pb.Event{Name: name, Begins: begins})
	if expected != nil || (begins != HandOver && c.lastTurnRan) {
		c.HasDeparted = true
	}
	isKnown := c.Begins(name)
	if begins == HandOver {
		_, isKnown = c.places[name]
		c.lastTurnRan = false
	}
	if c.HasDeparted && !isKnown && !c.Run.Unordered {
		c.NeedsVerdict = true
	}
}

// NoteEnd notes that the function has returned.
func (c *Copy) NoteEnd() {
	if len(c.script) > 0 {
		c.HasDeparted = true
	}
}
