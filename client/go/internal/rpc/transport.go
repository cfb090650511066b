package rpc

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// An unused stream or connection is closed after this long.
	idleLimit = time.Minute
	// A server that is only slow would be given up on again and again, so patience doubles for a while.
	mostPatienceFactor = 8
	patienceMemory     = time.Minute
	// A frozen server's kernel still accepts connections, so the handshake needs a limit of its own.
	firstConnectTimeout  = 3 * time.Second
	mostConnectDoublings = 2
	// A resolver commonly spends 5 s on each nameserver that is dead, and asks up to three.
	longestLookup = 15 * time.Second
)

// transport gives each stream a link to the current server, and moves on to the next when one fails.
type transport struct {
	settings *Settings
	servers  *serverList
	// reachedAServer is set once a server has sent a message. A proxy with no server does not count.
	reachedAServer atomic.Bool
	// closings counts the goroutines that close links.
	closings sync.WaitGroup

	mu              sync.Mutex
	current         *link
	links           map[*link]struct{}
	failovers       int
	connectTimeouts int
	patienceFactor  time.Duration
	patientUntil    time.Time
	isClosed        bool
}

func newTransport(settings *Settings) *transport {
	return &transport{settings: settings, servers: newServerList(settings.Servers), links: map[*link]struct{}{}}
}

// acquire gives the link for one more stream, which must release it.
func (t *transport) acquire() (*link, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.isClosed {
		return nil, ErrClosed
	}
	if t.current == nil || t.current.streams >= mostStreamsOfLink {
		t.retireCurrent()
		made, err := newLink(t.settings, t.servers, t.failovers)
		if err != nil {
			return nil, err
		}
		t.current, t.links[made] = made, struct{}{}
	}
	t.current.streams++
	return t.current, nil
}

func (t *transport) release(used *link) {
	t.mu.Lock()
	defer t.mu.Unlock()
	used.streams--
	t.closeIfUnused(used)
}

func (t *transport) retireCurrent() {
	if t.current != nil {
		t.current.isRetired = true
		t.closeIfUnused(t.current)
		t.current = nil
	}
}

func (t *transport) closeIfUnused(old *link) {
	if _, isOpen := t.links[old]; isOpen && old.isRetired && old.streams == 0 {
		delete(t.links, old)
		// Closing waits for a last frame to be written, which takes seconds if the server is frozen.
		t.closings.Go(old.close)
	}
}

func (t *transport) close() {
	t.mu.Lock()
	t.isClosed = true
	for open := range t.links {
		t.closings.Go(open.close)
	}
	clear(t.links)
	t.mu.Unlock()
	t.servers.close()
	t.closings.Wait()
}

// onFailed moves on to the next server. Streams that fail together do that only once.
func (t *transport) onFailed(failed *link, how failure) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if failed.failovers != t.failovers {
		return
	}
	t.failovers++
	t.servers.failOver()
	t.retireCurrent()
	switch how {
	case connectTimedOut:
		t.connectTimeouts++
	case fellSilent:
		t.patienceFactor = min(2*t.factor(), mostPatienceFactor)
		t.patientUntil = time.Now().Add(patienceMemory)
	}
}

func (t *transport) onConnected() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.connectTimeouts = 0
}

func (t *transport) factor() time.Duration {
	if time.Now().Before(t.patientUntil) {
		return t.patienceFactor
	}
	return 1
}

// patience stretches a stream's usual patience if servers have lately been given up on.
func (t *transport) patience(usual time.Duration) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return usual * t.factor()
}

// lookupTimeout is long, unless there is another server to try meanwhile.
func (t *transport) lookupTimeout() time.Duration {
	if t.servers.knowsAnAddress() {
		return firstConnectTimeout
	}
	return longestLookup
}

// connectTimeout doubles with each round of timeouts, up to RetryFor, to suit a slow handshake.
func (t *transport) connectTimeout() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	doublings := min(t.connectTimeouts/t.servers.round(), mostConnectDoublings)
	return max(min(firstConnectTimeout<<doublings, t.settings.RetryFor), firstConnectTimeout)
}
