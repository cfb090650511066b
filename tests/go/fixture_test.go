// Package client_test tests what is particular to the Go client. The shared suites in tests/scenarios
// and tests/durable test the rest.
package client_test

import (
	"context"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
	"go.uber.org/goleak"
)

// shared has a test clock, so a run on it is suspended as soon as it only waits.
var shared *promisedtest.Server

type closingTests struct{ *testing.M }

func (m closingTests) Run() int {
	defer shared.Close()
	return m.M.Run()
}

func TestMain(m *testing.M) {
	var err error
	if shared, err = promisedtest.Start(promisedtest.Config{TestClock: true}); err != nil {
		log.Fatal(err)
	}
	goleak.VerifyTestMain(closingTests{m})
}

// lines collects text from any goroutine.
type lines struct {
	mu   sync.Mutex
	text []string
}

func (l *lines) add(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, line)
}

func (l *lines) Write(line []byte) (int, error) {
	l.add(string(line))
	return len(line), nil
}

func (l *lines) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(l.text, ", ")
}

// fixture is a test with a client in a namespace of its own.
type fixture struct {
	*testing.T
	ctx    context.Context
	client *promised.Client
	config promised.Config
	log    *lines
}

func newFixture(t *testing.T, changes ...func(*promised.Config)) *fixture {
	t.Parallel()
	return fixtureOn(t, shared, changes...)
}

func fixtureOn(t *testing.T, server *promisedtest.Server, changes ...func(*promised.Config)) *fixture {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	f := &fixture{T: t, ctx: ctx, config: server.ClientConfig(), log: &lines{}}
	f.config.RetryFor, f.config.Logger = time.Minute, slog.New(slog.NewTextHandler(f.log, nil))
	f.client = f.connect(changes...)
	return f
}

// connect makes another client in the fixture's namespace.
func (f *fixture) connect(changes ...func(*promised.Config)) *promised.Client {
	config := f.config
	for _, change := range changes {
		change(&config)
	}
	client := must(promised.NewClient(config))
	f.Cleanup(func() { f.check(client.Close()) })
	return client
}

// must is for a call that the test relies on. Its panic shows the line that failed.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) equal(found, wanted any) {
	f.Helper()
	if !reflect.DeepEqual(found, wanted) {
		f.Errorf("found %#v, but wanted %#v", found, wanted)
	}
}

func (f *fixture) contains(text, part string) {
	f.Helper()
	if !strings.Contains(text, part) {
		f.Errorf("%q does not contain %q", text, part)
	}
}

func (f *fixture) fails(err error, code promised.Code, part string) {
	f.Helper()
	if promised.CodeOf(err) != code || !strings.Contains(err.Error(), part) {
		f.Errorf("found the error %v with the code %q, but wanted the code %q and %q", err, promised.CodeOf(err), code, part)
	}
}

func (f *fixture) eventually(condition func() bool) {
	f.Helper()
	for !condition() {
		f.check(f.ctx.Err())
		time.Sleep(2 * time.Millisecond)
	}
}

func (f *fixture) get(id string) promised.Snapshot { return must(f.client.Get(f.ctx, id)) }

func (f *fixture) awaitStage(id string, stage promised.Stage) {
	f.Helper()
	f.eventually(func() bool { return f.get(id).Step.Stage == stage })
}

// resolve makes the promise if it is unknown.
func (f *fixture) resolve(id string, value any) {
	must(f.client.Resolve(f.ctx, id, value, promised.WithCreateMissing()))
}

func (f *fixture) ids(filter promised.ListFilter) []string {
	var found []string
	for each, err := range f.client.List(f.ctx, filter) {
		found = append(found, must(each, err).ID)
	}
	return found
}

func (f *fixture) serve(functions ...promised.AnyFunction) *promised.Worker {
	return must(f.client.Serve(functions))
}

// start serves a function with no input, and starts it as the run "run".
func start[Out any](f *fixture, body func(*promised.Run) (Out, error), opts ...promised.Option) promised.Promise[Out] {
	function := promised.NewFunction("function", func(run *promised.Run, _ promised.None) (Out, error) { return body(run) })
	f.serve(function)
	return must(function.Start(f.ctx, f.client, promised.None{}, append(opts, promised.WithID("run"))...))
}

// giving makes the body of a step.
func giving[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

// command runs a program beside the server's, or any other by its path, in the fixture's namespace.
func (f *fixture) command(program string, arguments ...string) *exec.Cmd {
	if !strings.Contains(program, "/") {
		program = filepath.Join(filepath.Dir(os.Getenv("PROMISED_PROGRAM")), program)
	}
	command := exec.CommandContext(f.ctx, program, arguments...)
	command.Env, command.Stderr = []string{"PROMISED_SERVER=" + f.config.Server, "PROMISED_NAMESPACE=" + f.config.Namespace}, os.Stderr
	return command
}

func (f *fixture) promisectl(arguments ...string) string {
	return strings.TrimSpace(string(must(f.command("promisectl", arguments...).Output())))
}
