package promised

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"
	"unicode/utf16"

	"example.com/promised/internal/rpc"
	"go.opentelemetry.io/otel/trace"
)

const (
	defaultServer     = "127.0.0.1:7411"
	defaultRetryFor   = 5 * time.Second
	defaultLimitBytes = 256 << 20
)

var (
	yes       = regexp.MustCompile(`^(?i:1|t|true|y|yes)$`)
	no        = regexp.MustCompile(`^(?i:|0|f|false|n|no)$`)
	tokenWord = regexp.MustCompile(`^[!-z|-~][!-~]{0,511}$`)
)

// Config says how a [Client] reaches its servers. A field that is left at its zero value takes the
// environment variable in parentheses, and then its default. So the zero Config is a good one.
type Config struct {
	// Server is HOST:PORT or unix:PATH, or several of those with commas between them, which must all
	// serve one store (PROMISED_SERVER, or else 127.0.0.1:7411).
	Server string
	// Namespace is where every promise that the client names lives (PROMISED_NAMESPACE, or else "default").
	Namespace string
	// Token is a bearer token (PROMISED_TOKEN), and TokenFile a file that holds one (PROMISED_TOKEN_FILE).
	Token, TokenFile string
	// TLS uses TLS, and trusts the system's authorities (PROMISED_TLS).
	TLS bool
	// TLSCA uses TLS, and trusts the authorities in this PEM file (PROMISED_TLS_CA).
	TLSCA string
	// TLSClientCert and TLSClientKey are the PEM files for mutual TLS (PROMISED_TLS_CLIENT_CERT and
	// PROMISED_TLS_CLIENT_KEY). All these files are read again for each new connection.
	TLSClientCert, TLSClientKey string
	// TLSConfig uses TLS with settings of your own, in place of those files.
	TLSConfig *tls.Config
	// PlaintextToken lets a token go to another machine with no TLS (PROMISED_PLAINTEXT_TOKEN).
	PlaintextToken bool
	// IgnoreEnvironment leaves all of those variables unread.
	IgnoreEnvironment bool

	// RetryFor is how long a write or a read is retried before it fails; by default 5 s. If it is
	// negative, each server is tried once. Waits, watches and workers are held to this only until the
	// client has reached a server.
	RetryFor time.Duration
	// MaxResultBytes is the largest result that the client will fetch; by default 256 MiB.
	MaxResultBytes int
	// MaxQueuedBytes is the memory for unanswered calls, past which new ones fail; by default 256 MiB.
	MaxQueuedBytes int

	// Codec changes every value that the client writes or reads.
	Codec Codec
	// Logger is told of each error that a handler, a step's body or a durable function fails with,
	// other than a [RejectedError] or a [RetryError], since the server keeps only its message. It is
	// also told of a message that a run passes over. By default it is [slog.Default].
	Logger *slog.Logger
	// TracerProvider makes the spans of handlers. By default it is OpenTelemetry's global one.
	TracerProvider trace.TracerProvider
}

func (c *Config) variable(name string) string {
	if c.IgnoreEnvironment {
		return ""
	}
	return os.Getenv("PROMISED_" + name)
}

func (c *Config) settings() (settings rpc.Settings, err error) {
	if c.MaxResultBytes < 0 || c.MaxQueuedBytes < 0 {
		return settings, invalid("MaxResultBytes and MaxQueuedBytes must not be negative")
	}
	settings.RetryFor = max(cmp.Or(c.RetryFor, defaultRetryFor), 0)
	settings.MaxQueuedBytes = cmp.Or(c.MaxQueuedBytes, defaultLimitBytes)
	settings.Namespace = cmp.Or(c.Namespace, c.variable("NAMESPACE"), "default")
	if err := checkName("the namespace", settings.Namespace); err != nil {
		return settings, err
	}
	if settings.TLS, err = c.tlsSource(); err != nil {
		return settings, err
	}
	if settings.Token, err = c.token(); err != nil {
		return settings, err
	}
	mustStayHere := settings.Token != "" && settings.TLS == nil && !c.PlaintextToken && !yes.MatchString(c.variable("PLAINTEXT_TOKEN"))
	for name := range strings.SplitSeq(cmp.Or(c.Server, c.variable("SERVER"), defaultServer), ",") {
		if name = strings.TrimSpace(name); name == "" {
			continue
		}
		server, err := rpc.ParseServer(name)
		if err != nil {
			return settings, invalid("%v", err)
		}
		if mustStayHere && !server.IsOnThisMachine() {
			return settings, invalid("the token would go to %s unencrypted; set TLS or TLSCA, or else PlaintextToken", quote(name))
		}
		settings.Servers = append(settings.Servers, server)
	}
	if len(settings.Servers) == 0 {
		return settings, invalid("the list of servers is empty; give HOST:PORT or unix:PATH")
	}
	return settings, nil
}

func (c *Config) token() (string, error) {
	token, what := c.Token, "the token"
	if token == "" && c.TokenFile == "" {
		token = c.variable("TOKEN")
	}
	if path := cmp.Or(c.TokenFile, c.variable("TOKEN_FILE")); token == "" && path != "" {
		text, err := readText(path)
		if err != nil {
			return "", err
		}
		token, what = string(text), quote(path)
	} else if token == "" {
		return "", nil
	}
	if token = strings.TrimSpace(token); !tokenWord.MatchString(token) {
		return "", invalid("%s must be one word of printable ASCII, as `promisectl token` prints it", what)
	}
	return token, nil
}

// tlsSource gives nil for a plain connection.
func (c *Config) tlsSource() (func() *tls.Config, error) {
	if c.TLSConfig != nil {
		if c.TLSCA != "" || c.TLSClientCert != "" || c.TLSClientKey != "" {
			return nil, invalid("set TLSConfig or the TLS files, but not both")
		}
		return c.TLSConfig.Clone().Clone, nil
	}
	ca := cmp.Or(c.TLSCA, c.variable("TLS_CA"))
	cert, key := cmp.Or(c.TLSClientCert, c.variable("TLS_CLIENT_CERT")), cmp.Or(c.TLSClientKey, c.variable("TLS_CLIENT_KEY"))
	// A word that is neither a yes nor a no counts as the safer of the two.
	if !c.TLS && no.MatchString(c.variable("TLS")) && ca+cert+key == "" {
		return nil, nil
	}
	if (cert == "") != (key == "") {
		return nil, invalid("give the client's certificate and its key, or neither")
	}
	latest, err := loadTLS(ca, cert, key)
	var mu sync.Mutex
	return func() *tls.Config {
		mu.Lock()
		defer mu.Unlock()
		// While the files are being replaced, the last good ones serve.
		if renewed, err := loadTLS(ca, cert, key); err == nil {
			latest = renewed
		}
		return latest
	}, err
}

func loadTLS(ca, cert, key string) (*tls.Config, error) {
	config := &tls.Config{}
	if ca != "" {
		pem, err := readText(ca)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, invalid("%s holds no certificate in PEM form", quote(ca))
		}
	}
	if cert != "" {
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, invalid("the client's certificate %s and its key %s cannot be used: %w", quote(cert), quote(key), err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// readText reads a file as UTF-8, or as the UTF-16 that PowerShell's redirection writes.
func readText(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, invalid("cannot read a file: %w", err)
	}
	text := string(data)
	if strings.HasPrefix(text, "\xff\xfe") {
		units := make([]uint16, len(data)/2)
		for at := range units {
			units[at] = binary.LittleEndian.Uint16(data[2*at:])
		}
		text = string(utf16.Decode(units))
	}
	return []byte(strings.TrimPrefix(text, "\ufeff")), nil
}
