package cluster

import (
	"context"
	"errors"
	"net/http"
	"os"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// patience outlasts an election in JetStream several times over.
	patience     = 2 * time.Minute
	firstAttempt = 2 * time.Second
	minPause     = 20 * time.Millisecond
	maxPause     = 500 * time.Millisecond
)

// persist repeats an idempotent JetStream call while it fails in a way that a
// change of leader explains. A request to a dead leader is never answered, so
// the first attempt is short; a slow one is given more time on each of the next.
func persist(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for limit, pause := firstAttempt, minPause; ; pause = min(2*pause, maxPause) {
		deadline := time.Now().Add(limit)
		attempt, cancel := context.WithDeadline(ctx, deadline)
		err := call(attempt)
		if !time.Now().Before(deadline) { // which the call may see before its context does
			limit *= 2
		}
		cancel()
		if err == nil || !isTransient(err) || sleep(ctx, pause) != nil {
			return err
		}
	}
}

// The codes of JetStream errors that pass, and whose status does not say so.
const (
	codeNoPeers            = 10005 // servers are still joining
	codeStreamOffline      = 10118
	codeDuplicateInProcess = 10158 // an earlier attempt is still being replicated
)

// The codes of JetStream errors that last, although their status is 503.
const (
	codeNotEnabledForAccount = 10039
	codeNotEnabled           = 10076
	codeStoreFailed          = 10077 // at a storage limit
)

func isTransient(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		switch api.ErrorCode {
		case codeNoPeers, codeStreamOffline, codeDuplicateInProcess:
			return true
		case codeNotEnabledForAccount, codeNotEnabled, codeStoreFailed:
			return false
		}
		return api.Code == http.StatusServiceUnavailable || api.Code == http.StatusTooManyRequests
	}
	for _, transient := range []error{
		context.DeadlineExceeded, os.ErrDeadlineExceeded, nats.ErrTimeout, nats.ErrNoResponders, nats.ErrDisconnected,
		nats.ErrReconnectBufExceeded, jetstream.ErrNoStreamResponse, errConflict,
	} {
		if errors.Is(err, transient) {
			return true
		}
	}
	return false
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

func ignore(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}
