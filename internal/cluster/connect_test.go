package cluster

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sextant/sextant/internal/server"
)

// restartableNATS starts one server that keeps its address when it is restarted.
func restartableNATS(t *testing.T, token string) *natsCluster {
	port := reservePort(t)
	options := must(embeddedOptions(t.TempDir(), port.Addr().String()))
	options.Authorization, options.AuthTimeout = token, generous.Seconds()
	check(t, port.Close())
	n := &natsCluster{t: t, options: []*natsserver.Options{options}, servers: make([]*Embedded, 1)}
	t.Cleanup(func() { n.stop(0) })
	n.start(0)
	return n
}

func TestAWriteRefusedDuringAnOutageIsNotSentAfterIt(t *testing.T) {
	t.Parallel()
	ctx, n := testContext(t), restartableNATS(t, "")
	nc := n.connect(0)
	c := must(Create(ctx, nc, "test", Definition{Schema: testSchema, Shards: 1}))
	n.stop(0)
	eventually(t, "the client sees the outage", nc.IsReconnecting)
	brief, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	if _, err := c.appendLog(brief, 0, []byte("refused"), ""); !errors.Is(err, server.ErrUnavailable) {
		t.Fatal(err)
	}
	n.start(0)
	if position := must(c.appendLog(ctx, 0, []byte("accepted"), "")); position != 1 {
		t.Errorf("the next write is entry %d", position)
	}
}

func TestTheConnectionOutlastsARefusedLogin(t *testing.T) {
	t.Parallel()
	n := restartableNATS(t, "right")
	nc := must(Connect(Endpoint{URL: "right@" + n.servers[0].server.Addr().String()}, nil))
	defer nc.Close()
	refusals := make(chan error, 1000)
	nc.SetErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { refusals <- err })
	restartWith := func(token string) {
		n.stop(0)
		n.options[0].Authorization = token
		n.start(0)
	}
	restartWith("mistyped")
	eventually(t, "the login is refused twice", func() bool { return len(refusals) >= 2 })
	restartWith("right")
	eventually(t, "the client stops trying", func() bool { return !nc.IsReconnecting() })
	if !nc.IsConnected() {
		t.Errorf("the connection is %v", nc.Status())
	}
}

func TestTheLogKnowsARetryForLongerThanItIsMade(t *testing.T) {
	t.Parallel()
	c := newTestCollection(t, testSchema, 1)
	if window := must(c.openLog(testContext(t), 0)).CachedInfo().Config.Duplicates; window <= patience {
		t.Errorf("duplicates are dropped for %v, and sent for %v", window, patience)
	}
}

// The object store reads through a net.Pipe, and passes its timeout on as it is.
func TestAnAttemptThatTimesOutOnAPipeIsGivenLonger(t *testing.T) {
	t.Parallel()
	pipe, _ := net.Pipe()
	var deadlines []time.Duration
	check(t, persist(testContext(t), func(ctx context.Context) error {
		deadline, _ := ctx.Deadline()
		if deadlines = append(deadlines, time.Until(deadline)); len(deadlines) > 1 {
			return nil
		}
		check(t, pipe.SetReadDeadline(deadline))
		_, err := pipe.Read(make([]byte, 1))
		return err
	}))
	if deadlines[1] <= firstAttempt {
		t.Errorf("the attempts had %v", deadlines)
	}
}
