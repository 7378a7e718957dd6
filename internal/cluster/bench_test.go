package cluster

import (
	"context"
	"testing"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/server"
)

// BenchmarkRoundTrip is a 128-d search from a router, through NATS on loopback,
// to a replica whose index takes no time.
func BenchmarkRoundTrip(b *testing.B) {
	c := newTestCollection(b, sextant.Schema{Dim: 128}, 1)
	found := answer{Position: 1, Reads: 20, ReadBytes: 81920, Plan: "graph"}
	for i := range 10 {
		found.IDs, found.Ranks = append(found.IDs, sextant.IntID(uint64(i)*99991)), append(found.Ranks, float32(i))
	}
	nc := must(Connect(Endpoint{URL: c.nc.ConnectedUrl()}, nil))
	b.Cleanup(nc.Close)
	fakeReplica(b, must(Open(b.Context(), nc, c.Name)), func(context.Context, *request) (answer, error) { return found, nil })
	r, q := newRouter(b, c, RouterOptions{}), server.Query{Query: sextant.Query{Vector: make([]float32, 128), Recall: 0.95}}
	for b.Loop() {
		must(r.Search(b.Context(), &server.Session{}, q))
	}
}
