package rpc

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

const (
	// These let a whole response arrive without a pause for flow control.
	streamWindow     = 4 << 20
	connectionWindow = 16 << 20
	// A proxy allows only so many streams on one connection.
	mostStreamsOfLink = 100
	// Each stream limits the time to connect, so gRPC's own limit must only be longer than that.
	longestConnect = time.Minute
)

// link is a gRPC channel to one address of one server. The transport chooses addresses and retries
// calls, since gRPC would not leave a server that is frozen.
type link struct {
	channel *grpc.ClientConn
	// ctx carries the token, and ends every stream of the link.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// failovers is the transport's count of those when the link was made.
	failovers int

	isLookingUp   atomic.Bool
	dialError     atomic.Pointer[error]
	read, written atomic.Int64

	// The transport's mutex guards these.
	streams   int
	isRetired bool
}

func newLink(settings *Settings, servers *serverList, failovers int) (*link, error) {
	at := servers.current()
	made := &link{failovers: failovers}
	authority := at.target.name
	if at.target.path != "" {
		authority = "localhost"
	}
	security := insecure.NewCredentials()
	if settings.TLS != nil {
		config := settings.TLS()
		security = credentials.NewTLS(config)
		if config.ServerName != "" {
			authority = config.ServerName
		}
	}
	var err error
	made.channel, err = grpc.NewClient("passthrough:///promised",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			conn, err := made.dial(ctx, servers, at)
			if err != nil {
				made.dialError.Store(&err)
			}
			return conn, err
		}),
		grpc.WithTransportCredentials(security),
		grpc.WithAuthority(authority),
		grpc.WithNoProxy(),
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(idleLimit),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: longestConnect}),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(encodedRequests{})))
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	if settings.Token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+settings.Token)
	}
	made.ctx, made.cancel = context.WithCancelCause(ctx)
	return made, nil
}

func (l *link) dial(ctx context.Context, servers *serverList, at place) (net.Conn, error) {
	l.isLookingUp.Store(true)
	network, address, err := servers.resolve(ctx, at)
	l.isLookingUp.Store(false)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &countedConn{conn, l}, nil
}

func (l *link) close() {
	l.cancel(ErrClosed)
	// The only error is that of a second Close.
	_ = l.channel.Close()
}

// countedConn counts a link's bytes, which tell a large message on a slow network from silence.
type countedConn struct {
	net.Conn
	link *link
}

func (c *countedConn) Read(buffer []byte) (int, error) {
	count, err := c.Conn.Read(buffer)
	c.link.read.Add(int64(count))
	return count, err
}

func (c *countedConn) Write(buffer []byte) (int, error) {
	count, err := c.Conn.Write(buffer)
	c.link.written.Add(int64(count))
	return count, err
}

// encodedRequests is a gRPC codec for requests that are already bytes, so that a call is encoded
// once, however often it is sent.
type encodedRequests struct{}

func (encodedRequests) Name() string { return "proto" }

func (encodedRequests) Marshal(request any) ([]byte, error) { return request.([]byte), nil }

func (encodedRequests) Unmarshal(data []byte, response any) error {
	return proto.Unmarshal(data, response.(proto.Message))
}
