package served

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sextant/sextant/internal/meter"
)

// Overload is what a server does when it is offered twice what it can serve.
// Rates are in requests a second.
type Overload struct {
	Capacity float64 `json:"capacity"` // served to clients that each wait for their answer
	Offered  float64 `json:"offered"`  // sent; under twice the capacity if the clients fell behind
	Served   float64 `json:"served"`
	Refused  float64 `json:"refused"` // with 429 or 503

	ServedLatency  meter.Latency `json:"served_latency"`
	RefusedLatency meter.Latency `json:"refused_latency"`

	ResidentBefore int64   `json:"resident_before"` // bytes of the server, after the run at capacity
	Resident       []int64 `json:"resident"`        // at even steps through the overload
}

const (
	capacityClients = 16
	overloadClients = 1024
	memorySamples   = 10
)

func (b *bench) measureOverload(ctx context.Context, url string) (*Overload, error) {
	requests, err := b.searches("")
	if err != nil {
		return nil, err
	}
	b.Progress("finding the server's capacity")
	o := &Overload{}
	full, err := offer(ctx, url, requests, capacityClients, b.Overload/4, 0)
	if err != nil {
		return nil, err
	}
	o.Capacity = full.rate(full.served)
	if o.ResidentBefore, err = resident(url); err != nil {
		return nil, err
	}

	b.Progress("offering twice as much")
	var sampler errgroup.Group
	sampler.Go(func() (err error) {
		o.Resident, err = sampleResident(ctx, url, b.Overload)
		return err
	})
	twice, err := offer(ctx, url, requests, overloadClients, b.Overload, 2*o.Capacity)
	if sampleErr := sampler.Wait(); err != nil {
		return nil, err
	} else if sampleErr != nil {
		return nil, sampleErr
	}
	o.Served, o.Refused = twice.rate(twice.served), twice.rate(twice.refused)
	o.Offered = o.Served + o.Refused
	o.ServedLatency, o.RefusedLatency = meter.Summarize(twice.served), meter.Summarize(twice.refused)
	return o, nil
}

// A tally holds the time of each answer.
type tally struct {
	mu              sync.Mutex
	served, refused []time.Duration
	elapsed         time.Duration
}

func (t *tally) rate(times []time.Duration) float64 { return float64(len(times)) / t.elapsed.Seconds() }

// offer sends requests at a rate, whatever becomes of the earlier ones, for as
// long as a client is free. At rate 0, each client sends as soon as it is free.
func offer(ctx context.Context, url string, requests [][]byte, clients int, duration time.Duration, rate float64) (*tally, error) {
	t, due := &tally{}, make(chan []byte)
	group, ctx := errgroup.WithContext(ctx)
	for range clients {
		group.Go(func() error { return t.work(url, due) })
	}
	start := time.Now()
	for sent := 0; (sent == 0 || time.Since(start) < duration) && ctx.Err() == nil; sent++ {
		if rate > 0 {
			time.Sleep(time.Duration(float64(sent)/rate*float64(time.Second)) - time.Since(start))
		}
		select {
		case due <- requests[sent%len(requests)]:
		case <-ctx.Done():
		}
	}
	interrupted := ctx.Err()
	close(due)
	if err := group.Wait(); err != nil {
		return nil, err
	}
	t.elapsed = time.Since(start)
	return t, interrupted
}

func (t *tally) work(url string, due <-chan []byte) error {
	c, err := dial(url)
	if err != nil {
		return err
	}
	defer c.close()
	for request := range due {
		start := time.Now()
		status, err := c.send(request)
		elapsed, times := time.Since(start), &t.served
		switch {
		case err != nil:
			return err
		case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
			times = &t.refused
		case status != http.StatusOK:
			return fmt.Errorf("the server answered %d %s", status, c.body.Bytes())
		}
		t.mu.Lock()
		*times = append(*times, elapsed)
		t.mu.Unlock()
	}
	return nil
}

func sampleResident(ctx context.Context, url string, duration time.Duration) (samples []int64, err error) {
	ticker := time.NewTicker(duration / memorySamples)
	defer ticker.Stop()
	for range memorySamples {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-ticker.C:
		}
		bytes, err := resident(url)
		if err != nil {
			return nil, err
		}
		samples = append(samples, bytes)
	}
	return samples, nil
}

// resident asks the server for its resident memory, which is 0 where the system
// does not tell.
func resident(url string) (int64, error) {
	c, err := dial(url)
	if err != nil {
		return 0, err
	}
	defer c.close()
	if err := c.ask([]byte("GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")); err != nil {
		return 0, err
	}
	for line := range strings.Lines(c.body.String()) {
		if value, ok := strings.CutPrefix(line, "process_resident_memory_bytes "); ok {
			return strconv.ParseInt(strings.TrimSpace(value), 10, 64)
		}
	}
	return 0, nil
}
