package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
)

func TestABadConfigIsRefusedAndTheEnvironmentFillsInTheRest(t *testing.T) {
	f := fixtureOn(t, shared)
	for part, config := range map[string]promised.Config{
		"HOST:PORT":             {Server: "http://127.0.0.1:7411"},
		"list of servers":       {Server: " , "},
		"the namespace":         {Namespace: "a b"},
		"unencrypted":           {Server: "127.0.0.1:1,servers.test:1", Token: "secret"},
		"one word":              {Token: "two words"},
		"cannot read":           {TokenFile: filepath.Join(t.TempDir(), "missing")},
		"holds no certificate":  {TLSCA: "connecting_test.go"},
		"its key, or neither":   {TLSClientCert: "cert.pem"},
		"TLSConfig or the TLS ": {TLSConfig: &tls.Config{}, TLSCA: "ca.pem"},
	} {
		config.IgnoreEnvironment = true
		f.fails(errorOf(promised.NewClient(config)), promised.CodeInvalidArgument, part)
	}

	t.Setenv("PROMISED_SERVER", f.config.Server)
	t.Setenv("PROMISED_NAMESPACE", f.config.Namespace)
	f.resolve("a", 1)
	f.equal(must(promised.Wait[int](f.ctx, f.connect(func(config *promised.Config) { *config = promised.Config{} }), "a")), 1)
	t.Setenv("PROMISED_TLS", "maybe")
	unsure := f.connect(func(config *promised.Config) { *config = promised.Config{RetryFor: -1} })
	f.fails(errorOf(unsure.Get(f.ctx, "a")), promised.CodeUnavailable, "cannot reach a server")
}

func TestTLSWithSettingsOfTheCallersAndAToken(t *testing.T) {
	f, folder := newFixture(t), t.TempDir()
	cert, key, tokens := filepath.Join(folder, "cert.pem"), filepath.Join(folder, "key.pem"), filepath.Join(folder, "tokens")
	f.check(exec.Command("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes",
		"-subj", "/CN=server", "-keyout", key, "-out", cert, "-addext", "subjectAltName=DNS:servers.test").Run())
	token := f.promisectl("token", "shop", "--tokens", tokens, "--rights", "read,create", "--namespace", f.config.Namespace)
	server := promisedtest.NewServer(t, promisedtest.Config{Flags: []string{"--tls-cert", cert, "--tls-key", key, "--tokens", tokens}})
	authorities := x509.NewCertPool()
	authorities.AppendCertsFromPEM(must(os.ReadFile(cert)))
	connect := func(name, token string, retryFor time.Duration) *promised.Client {
		return f.connect(func(config *promised.Config) {
			config.Server, config.Token, config.RetryFor = server.Address, token, retryFor
			config.TLSConfig = &tls.Config{RootCAs: authorities, ServerName: name}
		})
	}

	client := connect("servers.test", token, time.Minute)
	f.equal(must(promised.Create[int](f.ctx, client, "a")).Written(), promised.Applied)
	f.fails(errorOf(client.Resolve(f.ctx, "a", 1)), promised.CodePermissionDenied, "settle")
	f.fails(errorOf(connect("servers.test", "wrong", time.Minute).Get(f.ctx, "a")), promised.CodeUnauthenticated, "token")
	f.fails(errorOf(connect("other.test", token, -1).Get(f.ctx, "a")), promised.CodeUnavailable, "certificate")
}

// relay passes connections on to the shared server. Once frozen, it keeps them open and drops their bytes.
type relay struct {
	address  string
	isFrozen atomic.Bool
}

func (r *relay) copy(to, from net.Conn) {
	defer to.Close()
	for buffer := make([]byte, 4096); ; {
		count, err := from.Read(buffer)
		if err == nil && !r.isFrozen.Load() {
			_, err = to.Write(buffer[:count])
		}
		if err != nil {
			return
		}
	}
}

func newRelay(t *testing.T) *relay {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	r := &relay{address: listener.Addr().String()}
	var copies sync.WaitGroup
	copies.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			server := must(net.Dial("tcp", shared.Address))
			copies.Go(func() { r.copy(server, client) })
			copies.Go(func() { r.copy(client, server) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		copies.Wait()
	})
	return r
}

func TestCallersWithShortDeadlinesLeaveAFrozenServer(t *testing.T) {
	for name, call := range map[string]func(context.Context, *promised.Client) error{
		"on the session": func(ctx context.Context, client *promised.Client) error { return errorOf(client.Get(ctx, "a")) },
		"unary":          func(ctx context.Context, client *promised.Client) error { return errorOf(client.Queues(ctx)) },
	} {
		t.Run(name, func(t *testing.T) {
			f, first := newFixture(t), newRelay(t)
			f.resolve("a", nil)
			client := f.connect(func(config *promised.Config) { config.Server = first.address + "," + shared.Address })
			f.check(call(f.ctx, client))
			first.isFrozen.Store(true)
			f.eventually(func() bool {
				ctx, cancel := context.WithTimeout(f.ctx, 300*time.Millisecond)
				defer cancel()
				return call(ctx, client) == nil
			})
		})
	}
}

func TestATestServerThatCannotStartSaysWhy(t *testing.T) {
	f := newFixture(t)
	f.contains(errorOf(promisedtest.Start(promisedtest.Config{Program: filepath.Join(t.TempDir(), "missing")})).Error(), "PROMISED_PROGRAM")
	f.contains(errorOf(promisedtest.Start(promisedtest.Config{Flags: []string{"--no-such-flag"}})).Error(), "no-such-flag")
}
