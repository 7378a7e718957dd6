package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	maxReplicaReads = 256         // in progress on one replica, from all routers
	maxBacklog      = 8192        // messages not yet looked at; NATS drops more, and routers retry
	closeGrace      = time.Second // for reads to finish; routers send longer ones to other replicas
)

// A responder takes a replica's reads from NATS and runs them.
type responder struct {
	c      *Collection
	shard  int
	answer func(context.Context, *request) (answer, error)
	// All subscriptions share messages, so that a cancel cannot overtake its read.
	messages chan *nats.Msg
	closed   chan struct{}
	close    func()
	finished sync.WaitGroup

	mu            sync.Mutex
	subscriptions []*nats.Subscription          // none while paused
	running       map[string]context.CancelFunc // by reply subject
}

// newResponder returns a paused responder.
func newResponder(c *Collection, shard int, answer func(context.Context, *request) (answer, error)) *responder {
	s := &responder{
		c: c, shard: shard, answer: answer, running: map[string]context.CancelFunc{},
		messages: make(chan *nats.Msg, maxBacklog), closed: make(chan struct{}),
	}
	s.close = sync.OnceFunc(func() {
		s.pause()
		close(s.closed)
		defer time.AfterFunc(closeGrace, s.cancelAll).Stop()
		s.finished.Wait()
	})
	s.finished.Go(s.dispatch)
	return s
}

func (s *responder) dispatch() {
	cancels, retries := s.c.subject(cancelSubject, s.shard), s.c.subject(allSubject, s.shard)
	for {
		select {
		case <-s.closed:
			return
		case m := <-s.messages:
			if m.Subject == cancels {
				s.cancel(m)
			} else {
				s.accept(m, m.Subject == retries)
			}
		}
	}
}

func (s *responder) serving() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.subscriptions) > 0
}

// resume joins the shard's queue group, which is all that routers know of.
func (s *responder) resume() error {
	for _, listen := range []struct{ kind, queue string }{{cancelSubject, ""}, {allSubject, ""}, {anySubject, "replicas"}} {
		subscription, err := s.c.nc.ChanQueueSubscribe(s.c.subject(listen.kind, s.shard), listen.queue, s.messages)
		if err != nil {
			s.pause()
			return err
		}
		s.mu.Lock()
		s.subscriptions = append(s.subscriptions, subscription)
		s.mu.Unlock()
	}
	_ = s.c.nc.Flush() // so that a replica which says it is ready can be found
	return nil
}

func (s *responder) pause() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, subscription := range s.subscriptions {
		_ = subscription.Unsubscribe() // fails only if the connection is closed
	}
	s.subscriptions = nil
}

// accept starts a read unless it is running already. To a retry it first says
// that it is working on it, so that another replica's refusal does not end it.
func (s *responder) accept(m *nats.Msg, retry bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, duplicate := s.running[m.Reply]
	if len(s.subscriptions) == 0 || !duplicate && len(s.running) >= maxReplicaReads {
		s.c.reply(m.Reply, &answer{Fault: &fault{faultBusy, "the replica is busy"}})
		return
	}
	if retry {
		_ = m.Respond(nil)
	}
	if duplicate {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.running[m.Reply] = cancel
	s.finished.Go(func() {
		defer cancel()
		if a := s.run(ctx, m.Data); ctx.Err() == nil {
			s.c.reply(m.Reply, &a)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.running, m.Reply)
	})
}

func (s *responder) run(ctx context.Context, data []byte) answer {
	var req request
	if err := decode(data, &req); err != nil {
		return answer{Fault: newFault(err)}
	}
	// The budget ends a read whose router has died, or whose cancel was lost.
	ctx, cancel := context.WithTimeout(ctx, time.Duration(req.BudgetMS)*time.Millisecond)
	defer cancel()
	a, err := s.answer(ctx, &req)
	if err != nil {
		return answer{Fault: newFault(err)}
	}
	return a
}

func (s *responder) cancel(m *nats.Msg) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cancel := s.running[string(m.Data)]; cancel != nil {
		cancel()
	}
}

func (s *responder) cancelAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, cancel := range s.running {
		cancel()
	}
}
