package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sextant/sextant/internal/server"
)

// An ask is a request to one shard, and what has come of it.
type ask struct {
	shard   int
	request request

	answer  answer
	settled bool
	missing bool // settled without an answer

	data    []byte
	retried bool
	refusal error // the latest, since the request was last sent
	working int   // replicas that took up the latest retry and have not failed
}

// A gathering sends asks and collects their answers. Each goes first to any one
// replica. If that one refuses or is late, it goes to all of them, which needs
// no list of who they are, and the first answer wins.
type gathering struct {
	*Router
	exchange  *exchange
	asks      []ask
	unsettled int
	partial   bool
}

// gather settles every ask. Unless partial is set, a missing shard is an error.
func (r *Router) gather(ctx context.Context, after []uint64, asks []ask, partial bool) error {
	g := gathering{r, r.inbox.open(len(asks)), asks, len(asks), partial}
	defer g.close()
	budget := r.options.ShardTimeout
	if deadline, ok := ctx.Deadline(); ok && partial {
		budget = min(budget, time.Until(deadline)*3/4) // leaves time to use what did come
	}
	deadline := time.Now().Add(budget)
	for slot := range asks {
		if err := g.start(slot, after, budget); err != nil {
			return err
		}
	}
	pause := r.options.RetryAfter
	timer := time.NewTimer(min(pause, budget))
	defer timer.Stop()
	for g.unsettled > 0 {
		var err error
		select {
		case reply := <-g.exchange.replies:
			err = g.receive(reply)
		case <-timer.C:
			left := time.Until(deadline)
			err = g.retryLate(left <= 0)
			pause *= 2
			timer.Reset(min(pause, left))
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *gathering) start(slot int, after []uint64, budget time.Duration) (err error) {
	a := &g.asks[slot]
	a.request.After = max(after[a.shard], g.seen[a.shard].Load())
	a.request.BudgetMS = budget.Milliseconds() + 1
	if a.data, err = encode(&a.request); err != nil {
		return err
	}
	if limit := g.c.maxMessageBytes(); len(a.data) > limit {
		return fmt.Errorf("the query is %w: it takes %d bytes, and NATS carries %d", server.ErrTooLarge, len(a.data), limit)
	}
	g.send(slot, anySubject)
	return nil
}

func (g *gathering) send(slot int, kind string) {
	a := &g.asks[slot]
	a.retried, a.working = kind == allSubject, 0
	a.refusal = g.c.nc.PublishRequest(g.c.subject(kind, a.shard), g.exchange.subject(slot), a.data)
}

var errNoReplica = errors.New("no replica is serving it")

func (g *gathering) receive(reply reply) error {
	if reply.slot >= len(g.asks) || g.asks[reply.slot].settled {
		return nil
	}
	a := &g.asks[reply.slot]
	switch {
	case reply.nobody && (a.retried || g.partial):
		return g.giveUp(a, errNoReplica)
	case reply.nobody: // its replicas may be moving to another NATS server
		return nil
	case len(reply.data) == 0:
		a.working++
		return nil
	}
	var got answer
	if err := decode(reply.data, &got); err != nil {
		got.Fault = newFault(err)
	}
	switch {
	case got.Fault == nil:
		a.answer, a.settled = got, true
		g.unsettled--
		g.observe(a.shard, got.Position)
	case got.Fault.final():
		return got.Fault
	case !a.retried:
		g.send(reply.slot, allSubject)
	default:
		if a.refusal = got.Fault; got.Fault.Kind == faultFailed {
			a.working--
		}
	}
	return nil
}

// retryLate sends every unsettled ask again, unless time is up or all replicas
// that were heard from have refused it.
func (g *gathering) retryLate(expired bool) (err error) {
	for slot := 0; err == nil && slot < len(g.asks); slot++ {
		switch a := &g.asks[slot]; {
		case a.settled:
		case a.retried && a.refusal != nil && a.working <= 0:
			err = g.giveUp(a, a.refusal)
		case expired:
			err = g.giveUp(a, errors.New("no replica answered in time"))
		default:
			g.send(slot, allSubject)
		}
	}
	return err
}

func (g *gathering) giveUp(a *ask, why error) error {
	a.settled, a.missing = true, true
	g.unsettled--
	if g.partial {
		return nil
	}
	return fmt.Errorf("shard %d is %w: %v", a.shard, server.ErrUnavailable, why)
}

// close stops the replicas that may still be at work.
func (g *gathering) close() {
	g.inbox.close(g.exchange)
	for slot := range g.asks {
		if a := &g.asks[slot]; a.retried || a.missing || !a.settled {
			_ = g.c.nc.Publish(g.c.subject(cancelSubject, a.shard), []byte(g.exchange.subject(slot)))
		}
	}
}
