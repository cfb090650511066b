// Package promisedtest starts a throw-away server for your own tests.
package promisedtest

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/promised"
)

const (
	// The server is ended when its standard input closes, and so cannot outlive even a killed test.
	tiedToStdin  = `exec 3<&0; { read -r _ <&3; kill $$; } >/dev/null 2>&1 & exec "$@"`
	startTimeout = 30 * time.Second
)

var (
	listening = regexp.MustCompile(`listening on ([\d.:]+)`)
	httpURL   = regexp.MustCompile(`http://[\d.:]+`)
)

// Config says how a [Server] is started.
type Config struct {
	// Program is the server's program; by default PROMISED_PROGRAM, or else promised on the PATH.
	Program string
	// Flags has more flags for it, such as "--retention=1s".
	Flags []string
	// TestClock lets each client move its namespace's time with [promised.Client.Advance].
	TestClock bool
}

// Server keeps its promises in memory, and listens on free ports of this machine.
type Server struct {
	// Address is HOST:PORT, for [promised.Config] or PROMISED_SERVER.
	Address string
	// HTTPURL is where it serves HTTP, callback URLs and the console.
	HTTPURL string
	stop    func()
}

// Start starts a server. The caller must close it. To share one among the tests of a package, call
// this from TestMain.
func Start(config Config) (*Server, error) {
	program := cmp.Or(config.Program, os.Getenv("PROMISED_PROGRAM"), "promised")
	words := []string{"-c", tiedToStdin, "sh", program, "--in-memory", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}
	if config.TestClock {
		words = append(words, "--test-clock")
	}
	command := exec.Command("/bin/sh", append(words, config.Flags...)...)
	// The variables of a real deployment must not reach it.
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "PROMISED_") })
	stdin, stdinErr := command.StdinPipe()
	stderr, stderrErr := command.StderrPipe()
	if err := cmp.Or(stdinErr, stderrErr); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}

	// Killing fails only for a server that has ended already.
	timeout := time.AfterFunc(startTimeout, func() { _ = command.Process.Kill() })
	address, log := awaitAddress(stderr)
	timeout.Stop()
	var reader sync.WaitGroup
	// A server whose log is not read would block.
	reader.Go(func() { _, _ = io.Copy(io.Discard, stderr) })
	server := &Server{Address: address, HTTPURL: httpURL.FindString(log), stop: sync.OnceFunc(func() {
		stdin.Close()
		reader.Wait()
		// However the server has ended, it holds nothing that a test could still need.
		_ = command.Wait()
	})}
	if address == "" {
		server.Close()
		return nil, fmt.Errorf("%s did not start. If it is missing, install it or set PROMISED_PROGRAM:\n%s", program, log)
	}
	return server, nil
}

func awaitAddress(stderr io.Reader) (address, log string) {
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		log += lines.Text() + "\n"
		if found := listening.FindStringSubmatch(lines.Text()); found != nil {
			return found[1], log
		}
	}
	return "", log
}

// Close ends the server.
func (s *Server) Close() { s.stop() }

// ClientConfig gives the settings of a client that has a new namespace to itself, so that tests do not
// see each other's promises or time. Two clients with the same settings work together.
func (s *Server) ClientConfig() promised.Config {
	return promised.Config{Server: s.Address, Namespace: rand.Text(), IgnoreEnvironment: true}
}

// NewClient makes a client with [Server.ClientConfig], and closes it when the test ends.
func (s *Server) NewClient(t testing.TB) *promised.Client {
	t.Helper()
	client, err := promised.NewClient(s.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := client.Close(); err != nil {
			t.Error(err)
		}
	})
	return client
}

// NewServer starts a server, and closes it when the test ends. If it cannot, the test fails.
func NewServer(t testing.TB, config Config) *Server {
	t.Helper()
	server, err := Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// NewClient gives a test a client of a server of its own, which has a test clock.
func NewClient(t testing.TB) *promised.Client {
	t.Helper()
	return NewServer(t, Config{TestClock: true}).NewClient(t)
}
