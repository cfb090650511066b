package promised

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"example.com/promised/internal/journal"
	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

const (
	checksAtOnce = 16
	// A run that goes on while it is checked is read again, this often.
	mostChecksOfRun = 10
)

// CheckResult says what new code would do with one pending run.
type CheckResult struct {
	ID      string
	Verdict Verdict
	// Detail says what differs, for people to read.
	Detail string
}

// Check replays every pending run of each function against this code, whatever version the run is on. It
// takes no lease, runs no body and writes nothing, so it can run before a deploy.
func (c *Client) Check(ctx context.Context, functions []AnyFunction) ([]CheckResult, error) {
	definitions, err := definitionsOf(functions)
	if err != nil {
		return nil, err
	}
	var found []CheckResult
	for _, function := range definitions {
		request := &pb.ListRequest{Namespace: c.namespace, Queue: function.name, State: pb.State_STATE_PENDING}
		for page, err := range pages[pb.ListResponse](ctx, c, rpc.Bounded, "List", request, &request.PageToken) {
			if err != nil {
				return nil, err
			}
			for some := range slices.Chunk(page.Promises, checksAtOnce) {
				checked, failures := make([]CheckResult, len(some)), make([]error, len(some))
				var checks sync.WaitGroup
				for at, promise := range some {
					checks.Go(func() { checked[at], failures[at] = c.checkRun(ctx, function, promise.Id) })
				}
				if checks.Wait(); cmp.Or(failures...) != nil {
					return nil, cmp.Or(failures...)
				}
				found = append(found, slices.DeleteFunc(checked, func(result CheckResult) bool { return result.Verdict == "" })...)
			}
		}
	}
	return found, nil
}

// checkRun gives no verdict if the run has ended meanwhile, or runs undos.
func (c *Client) checkRun(ctx context.Context, function *definition, id string) (CheckResult, error) {
	for tries := 1; ; tries++ {
		result, hasMoved, err := c.checkOnce(ctx, function, id)
		switch result.ID = id; {
		case wraps[*unfitPast](err) || err == errStuck:
			return CheckResult{id, VerdictDiverged, messageOf(err, maxFailureBytes)}, nil
		case CodeOf(err) == CodeNotFound:
			return CheckResult{}, nil
		case err != nil || !hasMoved || tries == mostChecksOfRun:
			return result, err
		}
	}
}

func (c *Client) checkOnce(ctx context.Context, function *definition, id string) (result CheckResult, hasMoved bool, err error) {
	call := func(request *pb.Call) (*pb.Answer, error) { return c.call(ctx, rpc.Bounded, request) }
	whole, err := readJournal(call, &pb.ReadJournalRequest{Id: id, Queue: function.name})
	if err != nil || whole.Run.Undoes != "" {
		return result, false, err
	}
	input, rejection, err := c.fetchOutcome(ctx, rpc.Bounded, id, whole.Task.GetInput())
	if err != nil {
		return result, false, err
	}
	inputs := runInputs{id: id, task: whole.Task, input: input}
	if rejection != nil {
		inputs.rejection = rejection
	}
	same := CheckResult{Verdict: VerdictSame}
	if whole.Run.Position == 0 && !whole.Run.Unordered {
		if _, err := function.bind(inputs.value()); err != nil {
			return result, false, &unfitPast{fmt.Errorf("the run cannot begin: %w", err)}
		}
		return same, false, nil
	}
	x, err := c.replay(ctx, rpc.Bounded, function, inputs, whole, func(x *execution) *operation {
		if next := x.next(); next != nil && next.isSettled() && !x.journal.NeedsVerdict {
			return next
		}
		return nil
	})
	if err != nil {
		return result, false, err
	}
	if !x.journal.HasDeparted && x.journal.Expected().GetBegins() == journal.HandOver {
		return same, false, nil
	}

	replay := &pb.Replay{DryRun: true, Ended: x.end != nil, Unreached: x.unreached()}
	answer, err := call(recordCall(&pb.RecordRequest{Id: id, Events: x.journal.Trace, Replay: replay}))
	if err != nil || isConflict(answer) {
		return result, false, err
	}
	judged := answer.GetJournal()
	if judged.GetVerdict() == pb.Verdict_VERDICT_UNSPECIFIED {
		return result, false, errTooOld
	}
	result = CheckResult{Verdict: verdicts.name(judged.Verdict), Detail: judged.Detail}
	if result.Detail != "" && x.end != nil && x.end.err != nil && !wraps[*completion](x.end.err) {
		result.Detail += "; the function fails: " + messageOf(x.end.err, maxFailureBytes)
	}
	latest := judged.Run
	return result, latest != nil && (latest.Position != whole.Run.Position || latest.Edition != whole.Run.Edition), nil
}
