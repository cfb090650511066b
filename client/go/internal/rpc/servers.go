package rpc

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// When a name is looked up again and that takes longer than this, the addresses that it had are used.
const briefLookup = 250 * time.Millisecond

var hostName = regexp.MustCompile(`^[\w.-]+$`)

// Server is the address of a server, as its user writes it.
type Server struct {
	name       string
	host, port string
	// path is set in place of host and port for a Unix socket.
	path string
}

// ParseServer reads HOST:PORT or unix:PATH.
func ParseServer(name string) (Server, error) {
	if path, isUnix := strings.CutPrefix(name, "unix:"); isUnix && path != "" {
		if strings.HasPrefix(path, "///") {
			path = path[2:]
		}
		return Server{name: name, path: path}, nil
	}
	host, port, err := net.SplitHostPort(name)
	number, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || number == 0 || (!isIP(host) && !hostName.MatchString(host)) {
		return Server{}, fmt.Errorf("a server must be HOST:PORT or unix:PATH, such as 127.0.0.1:7411, but is %q", name)
	}
	return Server{name: name, host: host, port: port}, nil
}

func (s Server) String() string { return s.name }

// IsOnThisMachine tells whether what is sent to the server crosses no network.
func (s Server) IsOnThisMachine() bool {
	ip, err := netip.ParseAddr(s.host)
	return s.path != "" || s.host == "localhost" || (err == nil && ip.IsLoopback())
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// lookup is one question to the resolver. It outlives the try that began it, so that a slow one
// serves a later try.
type lookup struct {
	done chan struct{}
	err  error
}

// target is a server with what is known of its IP addresses.
type target struct {
	Server
	needsLookup bool
	// addresses changes only at the start of a round, so that a round tries each of them.
	addresses []string
	latest    []string
	pending   *lookup
}

// place is one address of one server.
type place struct {
	target  *target
	address int
}

// serverList holds the servers that a client tries in turn. A name with several addresses counts
// as several servers.
type serverList struct {
	targets []*target
	// ctx ends the lookups. It is cancelled with mu held, so that none begins after close.
	ctx     context.Context
	cancel  context.CancelFunc
	lookups sync.WaitGroup

	mu              sync.Mutex
	server, address int
}

func newServerList(servers []Server) *serverList {
	list := &serverList{}
	list.ctx, list.cancel = context.WithCancel(context.Background())
	for _, server := range servers {
		each := &target{Server: server, needsLookup: server.path == "" && !isIP(server.host)}
		if !each.needsLookup {
			each.addresses = []string{server.host}
		}
		list.targets = append(list.targets, each)
	}
	return list
}

func (l *serverList) String() string {
	var names []string
	for _, each := range l.targets {
		names = append(names, each.name)
	}
	return strings.Join(names, ", ")
}

func (l *serverList) current() place {
	l.mu.Lock()
	defer l.mu.Unlock()
	return place{l.targets[l.server], l.address}
}

func (l *serverList) failOver() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.address++; l.address >= len(l.targets[l.server].addresses) {
		l.server, l.address = (l.server+1)%len(l.targets), 0
	}
}

// round gives the number of failures in a row after which every address has been tried.
func (l *serverList) round() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	count := 0
	for _, each := range l.targets {
		count += max(len(each.addresses), 1)
	}
	return count
}

// knowsAnAddress tells whether any server can be tried without waiting for a lookup.
func (l *serverList) knowsAnAddress() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.targets, func(each *target) bool { return each.addresses != nil })
}

// resolve gives the network and the address to dial. A name is looked up once in each round.
func (l *serverList) resolve(ctx context.Context, at place) (network, address string, err error) {
	server := at.target
	if server.path != "" {
		return "unix", server.path, nil
	}
	if server.needsLookup && at.address == 0 {
		if err := l.refresh(ctx, server); err != nil {
			return "", "", err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return "tcp", net.JoinHostPort(server.addresses[at.address%len(server.addresses)], server.port), nil
}

func (l *serverList) refresh(ctx context.Context, server *target) error {
	l.mu.Lock()
	var impatience <-chan time.Time
	if server.latest != nil {
		impatience = time.After(briefLookup)
	}
	if server.pending == nil {
		if err := l.ctx.Err(); err != nil {
			l.mu.Unlock()
			return err
		}
		server.pending = &lookup{done: make(chan struct{})}
		l.lookups.Go(func() { l.lookUp(server) })
	}
	pending := server.pending
	l.mu.Unlock()

	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-impatience:
	case <-pending.done:
		if pending.err != nil {
			return pending.err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	server.addresses = server.latest
	return nil
}

func (l *serverList) lookUp(server *target) {
	found, err := net.DefaultResolver.LookupHost(l.ctx, server.host)
	if err == nil && len(found) == 0 {
		err = fmt.Errorf("the name %s has no address", server.host)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		server.latest = found
	}
	server.pending.err = err
	close(server.pending.done)
	server.pending = nil
}

func (l *serverList) close() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	l.lookups.Wait()
}
