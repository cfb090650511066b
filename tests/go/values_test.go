package client_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/promised"
)

type order struct {
	Item  string    `json:"item"`
	Euros int       `json:"euros"`
	Due   time.Time `json:"due,omitzero"`
}

func (o order) Validate() error {
	if o.Euros < 0 {
		return errors.New("euros is negative")
	}
	return nil
}

type (
	colour string
	digest []byte
	tree   struct {
		Children []tree
		Leaf     any
	}
)

func roundTrip[T any](f *fixture, value T, contentType string) {
	f.Helper()
	made := must(promised.Create[T](f.ctx, f.client, ""))
	must(made.Resolve(f.ctx, value))
	f.equal(must(made.Result(f.ctx)), value)
	f.equal(must(made.Get(f.ctx)).Value.ContentType(), contentType)
}

func TestEachValueComesBackAsItWasFromTheFormThatOtherLanguagesRead(t *testing.T) {
	f := newFixture(t)
	due := time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC)
	roundTrip(f, promised.None{}, "")
	roundTrip(f, "<é>", "text/plain")
	roundTrip(f, colour("red"), "text/plain")
	roundTrip(f, due, "text/plain")
	roundTrip(f, netip.MustParseAddr("127.0.0.1"), "text/plain")
	roundTrip(f, new("pointed to"), "text/plain")
	roundTrip(f, []byte{0, 255}, "application/octet-stream")
	roundTrip(f, digest{0, 255}, "application/json")
	roundTrip(f, promised.Content{Data: []byte{137}, Type: "image/png"}, "image/png")
	roundTrip(f, json.RawMessage(`"quoted"`), "application/json")
	roundTrip(f, order{"lamp", 30, due}, "application/json")
	roundTrip(f, (*order)(nil), "application/json")
	roundTrip(f, uint64(math.MaxUint64), "application/json")
	roundTrip(f, math.MinInt, "application/json")
	roundTrip(f, int64(math.MaxInt64), "application/json")
	roundTrip(f, true, "application/json")
	roundTrip(f, []tree{{Children: []tree{{Leaf: json.Number("9007199254740993")}}}}, "application/json")
	roundTrip[any](f, map[string]any{"big": json.Number("9007199254740993")}, "application/json")
}

// money has its methods on the pointer, where encoding/json finds them only for a value with an address.
type money struct {
	Currency string
	cents    int
}

func (m *money) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{"Currency": m.Currency, "Cents": m.cents})
}

func (m *money) UnmarshalJSON(data []byte) error {
	return json.Unmarshal(data, &struct {
		Currency *string
		Cents    *int
	}{&m.Currency, &m.cents})
}

func TestATypeWhosePointerHasTheEncodingIsStoredByThatOrRefused(t *testing.T) {
	f, price := newFixture(t), money{"EUR", 3_000}
	roundTrip(f, price, "application/json")
	roundTrip(f, struct{ Price money }{price}, "application/json")
	roundTrip(f, map[string]*money{"lamp": &price}, "application/json")
	roundTrip(f, *big.NewInt(7), "application/json")
	f.fails(errorOf(f.client.Resolve(f.ctx, "a", map[string]money{"lamp": price})), promised.CodeInvalidArgument, `["lamp"] is a client_test.money`)
}

func TestWhatJSONWouldLoseIsRefusedWithItsPlace(t *testing.T) {
	f := newFixture(t)
	type hidden struct{ secret int }
	ring := map[string]any{}
	ring["self"] = ring
	for part, value := range map[string]any{
		"no exported field":        hidden{1},
		`["a"][0]`:                 map[string][]any{"a": {errors.New("lost")}},
		".Item is a string":        order{Item: "\xff"},
		"write it as []byte":       "\xff",
		"NaN":                      math.NaN(),
		"chan":                     make(chan int),
		"holds itself":             ring,
		"a handle cannot be a par": []any{promised.Handle[int](f.client, "other")},
	} {
		f.fails(errorOf(f.client.Resolve(f.ctx, "a", value, promised.WithCreateMissing())), promised.CodeInvalidArgument, part)
	}
	f.equal(f.ids(promised.ListFilter{}), []string(nil))

	f.resolve("locked", &struct {
		sync.Mutex
		Count int
	}{Count: 1})
	f.equal(f.get("locked").Value.String(), `{"Count":1}`)
}

func TestAValueThatDoesNotFitItsTypeIsAnErrorAndNeverHalfAValue(t *testing.T) {
	f := newFixture(t)
	for id, value := range map[string]any{"text": "5", "bytes": []byte{1}, "half": map[string]any{"item": "lamp", "euros": "x"}, "negative": order{Euros: -1}} {
		f.resolve(id, value)
	}
	f.fails(errorOf(promised.Wait[int](f.ctx, f.client, "text")), promised.CodeInvalidArgument, "--type json")
	f.fails(errorOf(promised.Wait[string](f.ctx, f.client, "bytes")), promised.CodeInvalidArgument, "it is bytes")
	f.fails(errorOf(promised.Wait[*order](f.ctx, f.client, "negative")), promised.CodeInvalidArgument, "euros is negative")
	half, err := promised.Wait[order](f.ctx, f.client, "half")
	f.fails(err, promised.CodeInvalidArgument, `the value of "half" does not fit`)
	f.equal(half, order{})
	f.fails(f.get("text").Value.Decode(5), promised.CodeInvalidArgument, "pointer")
}

func TestJoinsGiveTypedLists(t *testing.T) {
	f := newFixture(t)
	f.resolve("two", 2)
	f.resolve("one", 1)
	must(f.client.Reject(f.ctx, "no", errors.New("why"), promised.WithCreateMissing()))
	all := must(promised.JoinAll[int](f.ctx, f.client, []string{"one", "two"}))
	f.equal(must(all.Result(f.ctx)), []int{1, 2})
	f.equal(must(f.client.Inputs(f.ctx, all.ID())), []string{"one", "two"})
	f.fails(errorOf(promised.Wait[[3]int](f.ctx, f.client, all.ID())), promised.CodeInvalidArgument, "a list of 2 values")
	f.equal(must(must(promised.JoinSome[int](f.ctx, f.client, 1, []string{"no", "two"})).Result(f.ctx)), []int{2})

	outcomes := must(must(promised.JoinAllSettled[int](f.ctx, f.client, []string{"no", "one"})).Result(f.ctx))
	f.equal(outcomes[1], promised.Outcome[int]{Value: 1})
	f.fails(outcomes[0].Err, promised.CodeRejected, `rejected at "no": "why"`)
	f.resolve("copy", outcomes)
	f.equal(f.get("copy").Value.String(), `[{"status":"rejected","reason":"why"},{"status":"fulfilled","value":1}]`)
	copied := must(promised.Wait[[]promised.Outcome[int]](f.ctx, f.client, "copy"))
	f.fails(copied[0].Err, promised.CodeRejected, `"why"`)
	f.equal(copied[1].Value, 1)
}

// reversing stores content backwards, and fails while its switches are on.
type reversing struct{ isDown, isBroken atomic.Bool }

func (c *reversing) Encode(_ context.Context, content promised.Content) (promised.Content, error) {
	if c.isDown.Swap(false) {
		return content, promised.RetryAfter(0, errors.New("the store is down"))
	}
	slices.Reverse(content.Data)
	// Long runs of one letter are compressed.
	data := bytes.ReplaceAll(content.Data, bytes.Repeat([]byte("x"), 1_000), []byte{1})
	return promised.Content{Data: data, Type: "application/x-reversed; of=" + content.Type}, nil
}

func (c *reversing) Decode(_ context.Context, content promised.Content) (promised.Content, error) {
	original, isOwn := strings.CutPrefix(content.Type, "application/x-reversed; of=")
	if c.isBroken.Load() || string(content.Data) == "poison" {
		return content, errors.New("bad key")
	}
	if isOwn {
		content = promised.Content{Data: bytes.ReplaceAll(content.Data, []byte{1}, bytes.Repeat([]byte("x"), 1_000)), Type: original}
		slices.Reverse(content.Data)
	}
	return content, nil
}

func (c *reversing) use(config *promised.Config) { config.Codec = c }

func TestACodecChangesEveryValueAndComesBeforeTheLimit(t *testing.T) {
	codec := &reversing{}
	f := newFixture(t, codec.use)
	plain := f.connect()
	f.resolve("large", strings.Repeat("x", 9_000_000))
	f.equal(len(must(promised.Wait[string](f.ctx, f.client, "large"))), 9_000_000)

	must(promised.Work(f.client, "echo", func(_ context.Context, _ *promised.Task, text string) (string, error) { return text, nil }))
	run := start(f, func(run *promised.Run) (string, error) {
		stepped := must(promised.Step(run, "step", giving("abc")).Await())
		called := must(promised.Call[string](run, "call", "echo", stepped+"d").Await())
		message := must(promised.NewInbox[string](run, "in").Take().Await())
		message.Reply(message.Value + "!")
		run.Send("out", called)
		return "", promised.Rejection([]string{called})
	})
	f.equal(must(promised.Ask[string](f.ctx, f.client, "run", "in", "hi")), "hi!")
	rejected, _ := errors.AsType[*promised.RejectedError](errorOf(run.Result(f.ctx)))
	f.equal(must(promised.As[[]string](rejected.Reason)), []string{"abcd"})

	stored := func(content promised.Content, _ bool, err error) string { return string(must(content, err).Data) }
	f.equal(stored(promised.Last[promised.Content](f.ctx, plain, "run", "in")), "ih")
	f.equal(stored(promised.Last[promised.Content](f.ctx, plain, "run", "out")), "dcba")
	f.equal(string(must(promised.Wait[[]byte](f.ctx, plain, "run/step"))), "cba")
	f.equal(string(must(promised.As[[]byte](must(plain.Get(f.ctx, "run")).Reason))), `]"dcba"[`)
	f.equal(must(must(promised.JoinAll[string](f.ctx, f.client, []string{"run/step", "run/call"})).Result(f.ctx)), []string{"abc", "abcd"})

	codec.isBroken.Store(true)
	f.fails(errorOf(promised.Wait[string](f.ctx, f.client, "run/step")), promised.CodeCodec, "bad key")
	f.fails(f.get("run/step").Value.Err(), promised.CodeCodec, `decode a value of "run/step"`)
	f.equal(f.ids(promised.ListFilter{Prefix: "large"}), []string{"large"})
}

func TestACodecThatIsDownFailsTheAttemptAndNotTheStep(t *testing.T) {
	codec := &reversing{}
	f := newFixture(t, codec.use)
	var bodies atomic.Int32
	run := start(f, func(run *promised.Run) (string, error) {
		value, err := promised.Step(run, "step", func(context.Context) (string, error) {
			codec.isDown.Store(bodies.Add(1) == 1)
			return "kept", nil
		}).Await()
		message := must(promised.NewInbox[string](run, "in").Take().Await())
		return value + " " + message.Value, err
	})
	plain := f.connect()
	f.fails(errorOf(promised.Ask[string](f.ctx, plain, "run", "in", "poison")), promised.CodeRejected, "")
	must(plain.Send(f.ctx, "run", "in", "good"))
	f.equal(must(run.Result(f.ctx)), "kept good")
	f.equal(bodies.Load(), int32(2))
	f.contains(f.get("run").Step.LastFailure, "the store is down")
	f.contains(f.log.String(), "was passed over")
}
