package promised

import (
	"context"
	"slices"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// readJournal reads all the pages as one.
func readJournal(call caller, request *pb.ReadJournalRequest) (*pb.Journal, error) {
	var whole *pb.Journal
	for {
		answer, err := call(&pb.Call{Request: &pb.Call_ReadJournal{ReadJournal: request}})
		page := answer.GetJournal()
		switch {
		case err != nil:
			return nil, err
		case page.GetRun() == nil:
			return nil, errTooOld
		case whole == nil:
			whole = page
		default:
			whole.Events, whole.Entries = append(whole.Events, page.Events...), append(whole.Entries, page.Entries...)
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			return whole, nil
		}
	}
}

func (c *Client) insisting(ctx context.Context) caller {
	return func(request *pb.Call) (*pb.Answer, error) { return c.insist(ctx, request) }
}

func recordCall(request *pb.RecordRequest) *pb.Call {
	return operationCall(&pb.Operation{Request: &pb.Operation_Record{Record: request}})
}

// news is the answer to a wait for outcomes that others bring about.
type news struct {
	journal *pb.Journal
	err     error
}

const noOpenTurn = -1

// recorder keeps the server's journal and an execution's copy of it in step, under one lease.
type recorder struct {
	// ctx outlasts the lease, since the server keeps the ends of steps with undos even then.
	ctx       context.Context
	lease     *lease
	execution *execution
	// openTurn is the position from which bodies may start before their beginnings are recorded.
	openTurn int
	// sent is the position up to which events have been sent, whether or not the server has answered.
	sent int
	// news is set while the recorder follows the journal.
	news chan news
}

func (r *recorder) request(position int, actions []*pb.Action) *pb.RecordRequest {
	task := r.lease.task
	return &pb.RecordRequest{
		Id: task.Id, LeaseToken: task.LeaseToken, Restarts: task.Run.Restarts,
		Position: uint32(position), Events: r.execution.journal.Trace[position:], Actions: actions,
	}
}

// read reads the outcomes that are new, and the events after a position if one is given.
func (r *recorder) read(afterPosition *uint32) (*pb.Journal, error) {
	request := &pb.ReadJournalRequest{Id: r.lease.task.Id, AfterPosition: afterPosition, AfterRevision: new(r.execution.journal.Revision)}
	return readJournal(r.lease.client.insisting(r.ctx), request)
}

func (r *recorder) learn(read *pb.Journal) {
	r.execution.learn(read.Entries)
	r.execution.journal.Revision = max(r.execution.journal.Revision, read.Revision)
}

// load reads what the run has done, for an execution that starts from the top.
func (r *recorder) load() error {
	task, copied := r.lease.task, &r.execution.journal
	whole := &pb.Journal{Run: task.Run}
	if task.Run.Position != 0 || task.ChildCount != 0 {
		var err error
		if whole, err = readJournal(r.lease.client.insisting(r.ctx), &pb.ReadJournalRequest{Id: task.Id}); err != nil {
			return err
		}
	}
	copied.Follow(whole.Run, whole.Events)
	r.learn(whole)
	if !copied.IsPast() {
		r.openTurn = 0
	}
	return nil
}

// catchUp reads what has happened since an execution was suspended.
func (r *recorder) catchUp() error {
	copied := &r.execution.journal
	rest, err := r.read(new(uint32(copied.Position())))
	if err != nil {
		return err
	}
	copied.Extend(rest.Run, rest.Events)
	r.learn(rest)
	if len(rest.Events) > 0 {
		r.execution.reorder()
	}
	return nil
}

// allowsBodies tells whether the server has all the events that must be on record before a plain step starts.
func (r *recorder) allowsBodies() bool {
	copied := &r.execution.journal
	if copied.IsRecorded() {
		return true
	}
	isNoStep := func(event *pb.Event) bool { return event.Begins != pb.OperationType_OPERATION_TYPE_STEP }
	return !copied.HasDeparted && r.openTurn != noOpenTurn &&
		!slices.ContainsFunc(copied.Trace[min(r.openTurn, len(copied.Trace)):], isNoStep)
}

// record sends the new events with some actions. It returns errLost if the run is no longer this worker's.
// With mayHandOver, the server may put the one step that ends here next in the journal, if the function
// waits for nothing else.
func (r *recorder) record(actions []*pb.Action, mayHandOver bool) error {
	x := r.execution
	copied := &x.journal
	hadDeparted, revision, length := copied.HasDeparted, copied.Revision, len(copied.Trace)
	request := r.request(copied.Recorded, actions)
	if hadDeparted {
		request = r.request(0, actions)
		if request.Replay = (&pb.Replay{Ended: x.end != nil}); copied.Run.Unordered {
			request.Replay.Unreached = x.unreached()
		}
	} else if mayHandOver && copied.Expected() == nil && x.next() == nil && len(x.outstanding) == 1 {
		value := actions[0].GetStep().GetValue()
		request.HandOverAfter, request.Brief = &revision, value != nil && value.GetBlob() == nil
	}
	answer, err := r.lease.client.insist(r.ctx, recordCall(request))
	written := answer.GetJournal()
	switch {
	case err != nil:
		return err
	case isConflict(answer):
		return errLost
	case written.GetRun() != nil:
		copied.Run = written.Run
	case !written.GetHandedOver():
		return errTooOld
	}

	r.openTurn, copied.Recorded = noOpenTurn, max(copied.Recorded, length)
	if request.HandOverAfter != nil && (written.HandedOver || int(written.Run.Position) > length) {
		r.openTurn = length + 1
		copied.ExpectTurnOf(actions[0].Name)
	}
	if written.HandedOver {
		x.learnOwnCopy(actions[0].Name, actions[0].GetStep().GetValue())
	}
	if hadDeparted {
		rest, err := r.read(new(uint32(length)))
		if err != nil {
			return err
		}
		copied.Follow(rest.Run, rest.Events)
		r.learn(rest)
	} else if written.PreviousRevision > revision {
		between, err := r.read(nil)
		if err != nil {
			return err
		}
		r.learn(between)
	}
	if r.learn(written); hadDeparted {
		x.reorder()
	}
	return nil
}

// recordWithAnswer leaves the new events and the last actions, if there are any, to go with the task's answer.
func (r *recorder) recordWithAnswer(actions []*pb.Action) {
	if copied := &r.execution.journal; len(actions) > 0 || copied.Recorded < len(copied.Trace) {
		r.lease.record = r.request(copied.Recorded, actions)
	}
}

// mention says that bodies are running, and waits for no answer. What is lost goes with the next record.
func (r *recorder) mention(ctx context.Context, actions []*pb.Action) {
	if !r.allowsBodies() {
		return
	}
	for some := range slices.Chunk(actions, maxActions) {
		request := r.request(max(r.execution.journal.Recorded, r.sent), some)
		r.sent = len(r.execution.journal.Trace)
		r.lease.client.conn.Go(ctx, recordCall(request), rpc.Endless, func(*pb.Reply, error) {})
	}
}

// recordLate stores the ends of steps with undos, after the run has been rejected.
func (r *recorder) recordLate(actions []*pb.Action) error {
	request := r.request(0, actions)
	request.Events = nil
	_, err := r.lease.client.insist(r.ctx, recordCall(request))
	return err
}

// follow waits for outcomes that others bring about, and raises the signal when takeNews has some.
func (r *recorder) follow(ctx context.Context, onNews signal) {
	if r.news != nil {
		return
	}
	client, arrived := r.lease.client, make(chan news, 1)
	request := &pb.ReadJournalRequest{Id: r.lease.task.Id, AfterRevision: new(r.execution.journal.Revision), Wait: true}
	r.news = arrived
	client.goroutines.start(func() {
		read, err := readJournal(client.insisting(ctx), request)
		arrived <- news{read, err}
		onNews.raise()
	})
}

// takeNews is called only between records, whose answers might otherwise overwrite what it learns.
func (r *recorder) takeNews() error {
	select {
	case arrived := <-r.news:
		if r.news = nil; arrived.err != nil {
			return arrived.err
		}
		r.learn(arrived.journal)
	default:
	}
	return nil
}
