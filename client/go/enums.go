package promised

import (
	"maps"
	"slices"
	"strings"

	"example.com/promised/internal/pb"
)

// State says where a promise stands. The words of this and the other enumerations are those that
// promisectl prints. A word that a later server has added is given as "unknown".
type State string

// A promise that has settled never changes its state.
const (
	StatePending   State = "pending"
	StateFulfilled State = "fulfilled"
	StateRejected  State = "rejected"
)

// Kind says what decides a promise.
type Kind string

// Each kind is named for the call that makes it.
const (
	KindDeferred   Kind = "deferred"
	KindTimer      Kind = "timer"
	KindAll        Kind = "all"
	KindRace       Kind = "race"
	KindAny        Kind = "any"
	KindAllSettled Kind = "all-settled"
	KindSome       Kind = "some"
	KindThen       Kind = "then"
	KindCatch      Kind = "catch"
	KindFinally    Kind = "finally"
	KindSubmit     Kind = "submit"
	KindTake       Kind = "take"
	KindSchedule   Kind = "schedule"
)

// Cause says why a promise was rejected.
type Cause string

// These are the causes of a rejection.
const (
	CauseRejected  Cause = "rejected"  // A caller or a handler rejected it.
	CauseTimeout   Cause = "timeout"   // Its deadline came.
	CauseCancelled Cause = "cancelled" // It was cancelled, or an ancestor settled.
	CauseCycle     Cause = "cycle"     // It closed a ring of adoptions.
	CauseAggregate Cause = "aggregate" // Too many inputs of an any or a some were rejected.
	CauseAbandoned Cause = "abandoned" // Its heartbeats stopped, or it ran out of attempts.
)

// Stage says how far a step has come.
type Stage string

// These are the stages of a step.
const (
	StageAwaitingSource Stage = "awaiting-source" // Its source is pending.
	StageQueued         Stage = "queued"          // Its task waits for a worker.
	StageLeased         Stage = "leased"          // A worker holds its task.
	StageBackingOff     Stage = "backing-off"     // An attempt has failed, and another will follow.
	StageAdopting       Stage = "adopting"        // It follows the promise that its handler returned.
	StageSettled        Stage = "settled"         // It has settled.
	StageHeld           Stage = "held"            // It has failed, and waits for [Client.Retry].
	StageDelayed        Stage = "delayed"         // It was submitted for later, or postponed.
	StageSuspended      Stage = "suspended"       // It waits for other promises.
)

// Sort is the order of a list.
type Sort string

// A promise's time is when it settled, or else when it was made.
const (
	SortID     Sort = "id"
	SortNewest Sort = "newest"
	SortOldest Sort = "oldest"
)

// SkipReason says why an operation on a selection left a promise alone.
type SkipReason string

// These are the reasons to leave a promise alone.
const (
	SkipReasonPending            SkipReason = "pending"               // It cannot be deleted yet.
	SkipReasonNeeded             SkipReason = "needed"                // A promise that is kept needs it.
	SkipReasonChildOfPendingStep SkipReason = "child-of-pending-step" // A handler may rely on it.
	SkipReasonFinally            SkipReason = "finally"               // It cleans up, so it is left to run.
)

// Limit is a setting of a queue that keeps a task from being leased.
type Limit string

// Each limit is named for its field of [QueueSettings].
const (
	LimitPaused           Limit = "paused"
	LimitConcurrency      Limit = "concurrency"
	LimitRate             Limit = "rate"
	LimitGroupConcurrency Limit = "group-concurrency"
	LimitGroupRate        Limit = "group-rate"
	LimitGroupRuns        Limit = "group-runs"
)

// Overlap says what a schedule does at one of its times if it has a run that is pending.
type Overlap string

// The default is OverlapSkip.
const (
	OverlapSkip    Overlap = "skip"    // The time is skipped.
	OverlapWait    Overlap = "wait"    // The times that wait run one after another.
	OverlapAllow   Overlap = "allow"   // The run is submitted anyway.
	OverlapReplace Overlap = "replace" // The pending run is cancelled.
)

// CatchUp says which of the times that an outage has missed get a run.
type CatchUp string

// The default is CatchUpLatest.
const (
	CatchUpLatest CatchUp = "latest"
	CatchUpAll    CatchUp = "all"
	CatchUpNone   CatchUp = "none"
)

// SkipCause says why a schedule skipped a time.
type SkipCause string

// These are the causes of a skip.
const (
	SkipCauseOverlap SkipCause = "overlap" // An earlier run was pending, or waited.
	SkipCauseMissed  SkipCause = "missed"  // It fell into an outage.
	SkipCausePaused  SkipCause = "paused"  // The schedule was paused.
	SkipCauseTaken   SkipCause = "taken"   // Another promise had the run's id.
	SkipCauseCleared SkipCause = "cleared" // It waited, and [Client.ClearSchedule] was called.
)

// Verdict says what new code would do with a pending run.
type Verdict string

// These are the verdicts of [Client.Check].
const (
	VerdictSame     Verdict = "same"     // The code does what the journal says.
	VerdictChanged  Verdict = "changed"  // It adds or drops operations safely.
	VerdictDiverged Verdict = "diverged" // The run would be held, or could not be replayed.
)

// WriteResult says what became of a write that was no conflict.
type WriteResult string

// These are the results of a write.
const (
	Applied   WriteResult = "applied"   // This call made the change.
	Duplicate WriteResult = "duplicate" // A write with the same content and key was applied before.
)

// words converts between one of the API's enums and the words for it.
type words[Word ~string, Number ~int32] struct {
	byNumber map[Number]Word
	byWord   map[Word]Number
}

func wordsOf[Word ~string, Number ~int32](prefix string, names map[int32]string) words[Word, Number] {
	made := words[Word, Number]{map[Number]Word{}, map[Word]Number{}}
	for number, name := range names {
		word := Word(strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, prefix), "_", "-")))
		if number == 0 {
			word = ""
		}
		made.byNumber[Number(number)], made.byWord[word] = word, Number(number)
	}
	return made
}

func (w words[Word, Number]) name(number Number) Word {
	if word, isKnown := w.byNumber[number]; isKnown {
		return word
	}
	return "unknown"
}

// number gives zero for the empty word.
func (w words[Word, Number]) number(what string, word Word) (Number, error) {
	number, isKnown := w.byWord[word]
	if !isKnown {
		return 0, invalid("%s must be one of %v, but is %s", what, slices.Sorted(maps.Keys(w.byWord))[1:], quote(string(word)))
	}
	return number, nil
}

var (
	states      = wordsOf[State, pb.State]("STATE_", pb.State_name)
	kinds       = wordsOf[Kind, pb.Kind]("KIND_", pb.Kind_name)
	causes      = wordsOf[Cause, pb.Cause]("CAUSE_", pb.Cause_name)
	stages      = wordsOf[Stage, pb.Stage]("STAGE_", pb.Stage_name)
	sorts       = wordsOf[Sort, pb.Sort]("SORT_", pb.Sort_name)
	skipReasons = wordsOf[SkipReason, pb.SkipReason]("SKIP_REASON_", pb.SkipReason_name)
	limits      = wordsOf[Limit, pb.Limit]("LIMIT_", pb.Limit_name)
	overlaps    = wordsOf[Overlap, pb.Overlap]("OVERLAP_", pb.Overlap_name)
	catchUps    = wordsOf[CatchUp, pb.CatchUp]("CATCH_UP_", pb.CatchUp_name)
	skipCauses  = wordsOf[SkipCause, pb.SkipCause]("SKIP_CAUSE_", pb.SkipCause_name)
	verdicts    = wordsOf[Verdict, pb.Verdict]("VERDICT_", pb.Verdict_name)
	results     = wordsOf[WriteResult, pb.WriteResult]("WRITE_RESULT_", pb.WriteResult_name)
	operations  = wordsOf[string, pb.OperationType]("OPERATION_TYPE_", pb.OperationType_name)
)
