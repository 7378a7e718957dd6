package cluster

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sextant/sextant/internal/server"
	"github.com/sextant/sextant/internal/vfs"
)

// DefaultAddress is where the embedded NATS server listens. It is not NATS's
// own port, so that a default never reaches someone else's server.
const DefaultAddress = "127.0.0.1:7722"

// A Conn is a connection to NATS.
type Conn = nats.Conn

// An Endpoint says how to reach NATS.
type Endpoint struct {
	URL       string // of one or more servers, with commas between; empty for DefaultAddress
	CredsFile string // a user's JWT and seed
	CAFile    string // the authority that signed the servers' certificates
	CertFile  string // with KeyFile, the client's certificate
	KeyFile   string
}

// Connect returns a connection that reconnects for as long as it is open.
func Connect(e Endpoint, log *slog.Logger) (*nats.Conn, error) {
	options := clientOptions(log)
	if e.CredsFile != "" {
		options = append(options, nats.UserCredentials(e.CredsFile))
	}
	if e.CAFile != "" {
		options = append(options, nats.RootCAs(e.CAFile))
	}
	if e.CertFile != "" || e.KeyFile != "" {
		options = append(options, nats.ClientCert(e.CertFile, e.KeyFile))
	}
	url, hint := e.URL, ""
	if url == "" {
		url, hint = DefaultAddress, " at "+DefaultAddress+", where `sextant cluster up` listens"
	}
	nc, err := nats.Connect(url, options...)
	if err != nil {
		return nil, fmt.Errorf("connect to NATS%s: %w", hint, err)
	}
	return nc, nil
}

func clientOptions(log *slog.Logger) []nats.Option {
	log = orSilent(log)
	return []nats.Option{
		nats.Name("sextant"),
		nats.Timeout(10 * time.Second),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(), // or two refused logins in a row close it for good
		nats.ReconnectWait(250 * time.Millisecond),
		nats.PingInterval(5 * time.Second), // leave a frozen server in seconds, not minutes
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				log.Warn("lost the connection to NATS", "error", err)
			}
		}),
		nats.ReconnectHandler(func(nc *nats.Conn) { log.Info("reconnected to NATS", "server", nc.ConnectedUrlRedacted()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS", "error", err) }),
	}
}

func orSilent(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}

// Embedded is a NATS server inside this process.
type Embedded struct {
	server *natsserver.Server
	lock   io.Closer
	log    *slog.Logger
}

// StartEmbedded starts a lone server on a loopback address, with its streams in
// dir. Port 0 is any free one.
func StartEmbedded(dir, address string, log *slog.Logger) (*Embedded, error) {
	options, err := embeddedOptions(dir, address)
	if err != nil {
		return nil, err
	}
	return startEmbedded(options, orSilent(log))
}

func embeddedOptions(dir, address string) (*natsserver.Options, error) {
	host, portText, _ := net.SplitHostPort(address)
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("the NATS address %q is not host:port", address)
	}
	if !server.IsLoopback(host) {
		return nil, fmt.Errorf("the embedded NATS server has no authentication, so it listens only on loopback, not on %s", address)
	}
	options := &natsserver.Options{
		Host: host, Port: int(port), NoSigs: true, MaxPayload: 8 << 20,
		JetStream: true, StoreDir: dir, DisableJetStreamBanner: true,
		SyncAlways: true, // or an acknowledged write could stay unsynced for minutes
	}
	if port == 0 {
		options.Port = natsserver.RANDOM_PORT
	}
	return options, nil
}

func startEmbedded(options *natsserver.Options, log *slog.Logger) (*Embedded, error) {
	lock, err := lockDir(options.StoreDir)
	if err != nil {
		return nil, err
	}
	s, err := natsserver.NewServer(options)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	e := &Embedded{s, lock, log}
	logger := natsLogger{log, make(chan error, 1)}
	s.SetLogger(logger, false, false)
	s.Start()
	for deadline := time.Now().Add(patience); err == nil && !s.ReadyForConnections(100*time.Millisecond); {
		select {
		case err = <-logger.fatal:
		default:
			if time.Now().After(deadline) {
				err = errors.New("it did not become ready")
			}
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start the embedded NATS server: %w", err), e.Close())
	}
	return e, nil
}

// lockDir makes dir and keeps other processes out of it.
func lockDir(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	return vfs.OS.Lock(filepath.Join(dir, "lock"))
}

// URL returns the address for other processes.
func (e *Embedded) URL() string { return e.server.ClientURL() }

// Connect returns a connection that does not leave the process.
func (e *Embedded) Connect() (*nats.Conn, error) {
	return nats.Connect(e.URL(), append(clientOptions(e.log), nats.InProcessServer(e.server))...)
}

// Close stops the server.
func (e *Embedded) Close() error {
	e.server.Shutdown()
	e.server.WaitForShutdown()
	return e.lock.Close()
}

// natsLogger passes on the server's complaints, and keeps it from exiting.
type natsLogger struct {
	log   *slog.Logger
	fatal chan error
}

func (natsLogger) Noticef(string, ...any) {}
func (natsLogger) Debugf(string, ...any)  {}
func (natsLogger) Tracef(string, ...any)  {}

func (l natsLogger) Warnf(format string, v ...any) {
	l.log.Warn("NATS server", "message", fmt.Sprintf(format, v...))
}

func (l natsLogger) Errorf(format string, v ...any) {
	l.log.Error("NATS server", "message", fmt.Sprintf(format, v...))
}

func (l natsLogger) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
	}
}
