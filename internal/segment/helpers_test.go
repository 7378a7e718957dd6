package segment

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/vector"
)

const testIdentity = 7

var unbounded = float32(math.Inf(1))

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// long marks a test that makes several large builds.
func long(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
}

// cloud returns rows near a subspace of a few dimensions, as embeddings lie.
// Calls with the same dim share the subspace.
func cloud(seed uint64, n, dim int) [][]float32 {
	normal := func(r *rand.Rand, deviation float64) []float32 {
		x := make([]float32, dim)
		for i := range x {
			x[i] = float32(r.NormFloat64() * deviation)
		}
		return x
	}
	axes, r := make([][]float32, 16), rand.New(rand.NewPCG(0, 0))
	for i := range axes {
		axes[i] = normal(r, 1)
	}
	r = rand.New(rand.NewPCG(seed, 1))
	rows := make([][]float32, n)
	for i := range rows {
		rows[i] = normal(r, 0.3)
		for _, axis := range axes {
			simd.AddScaled(rows[i], axis, float32(r.NormFloat64()))
		}
	}
	return rows
}

// A fixture is a segment whose labels index rows.
type fixture struct {
	*Segment
	fs        vfs.FS
	rows      [][]float32
	nodeOfRow []uint32
}

func newCache(t testing.TB) *pagecache.Cache {
	cache, err := pagecache.New(pagecache.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, cache.Close()) })
	return cache
}

func addRows(rows [][]float32, firstLabel int) func(*Builder) error {
	return func(b *Builder) error {
		for i, row := range rows {
			stored, err := b.config.Space.Encode(nil, row)
			if err == nil {
				err = b.Add(uint64(firstLabel+i), stored)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

func tryBuild(ctx context.Context, fs vfs.FS, c Config, feeds ...func(*Builder) error) (nodeOfRow []uint32, err error) {
	b, err := NewBuilder(fs, "work", c)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, b.Close()) }()
	for _, feed := range feeds {
		if err := feed(b); err != nil {
			return nil, err
		}
	}
	return b.Finish(ctx, "s", testIdentity)
}

// open also runs the checker, as every test of a build should.
func open(t testing.TB, fs vfs.FS, rows [][]float32, nodeOfRow []uint32) fixture {
	t.Helper()
	cache := newCache(t)
	_, err := Check(t.Context(), fs, cache, "s", testIdentity, func(p Problem) { t.Errorf("check: %+v", p) })
	check(t, err)
	s, err := Open(fs, cache, "s", testIdentity)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return fixture{s, fs, rows, nodeOfRow}
}

func build(t testing.TB, c Config, rows [][]float32) fixture {
	t.Helper()
	fs := vfstest.New()
	nodeOfRow, err := tryBuild(t.Context(), fs, c, addRows(rows, 0))
	check(t, err)
	return open(t, fs, rows, nodeOfRow)
}

// The usual segment has codes coarse enough for effort to matter.
const usualRows, usualDim = 8000, 32

var usualConfig = Config{Space: vector.Space{Dim: usualDim}, SearchMemoryBytes: 160 << 10}

var usualBuild = sync.OnceValue(func() fixture {
	f := fixture{fs: vfstest.New(), rows: cloud(1, usualRows, usualDim)}
	var err error
	if f.nodeOfRow, err = tryBuild(context.Background(), f.fs, usualConfig, addRows(f.rows, 0)); err != nil {
		panic(err)
	}
	return f
})

func usual(t testing.TB) fixture {
	f := usualBuild()
	return open(t, f.fs.(*vfstest.FS).Clone(), f.rows, f.nodeOfRow)
}

type nodeSet map[uint32]bool

func (s nodeSet) Has(node uint32) bool { return s[node] }
func (s nodeSet) Len() int             { return len(s) }

// scores returns every row's exact score. A nil row is absent.
func scores(t testing.TB, space vector.Space, rows [][]float32, query []float32) []float32 {
	var q vector.Query
	check(t, q.Set(space, query))
	all := slices.Repeat([]float32{unbounded}, len(rows))
	for i, row := range rows {
		if row != nil {
			all[i] = q.Score(simd.Bytes(row))
		}
	}
	return all
}

// measure searches for each query, checks the hits against brute force over
// rows, and returns the mean recall and reads.
func measure(t testing.TB, views []View, rows, queries [][]float32, r Request) (recall, reads float64) {
	t.Helper()
	for _, r.Vector = range queries {
		r.MaxScore = unbounded
		result, err := Search(t.Context(), views, r)
		check(t, err)
		exact := scores(t, views[0].Segment.header.Space, rows, r.Vector)
		var truth []float32
		for _, row := range simd.Smallest(make([]int32, r.K), exact) {
			if exact[row] < unbounded {
				truth = append(truth, exact[row])
			}
		}
		if len(result.Hits) != len(truth) {
			t.Fatalf("got %d hits, want %d", len(result.Hits), len(truth))
		}
		for i, h := range result.Hits {
			if h.Score != exact[h.Label] || i > 0 && compareHits(result.Hits[i-1], h) >= 0 {
				t.Fatalf("hit %d is %+v, of exact score %v", i, h, exact[h.Label])
			}
			if h.Score <= truth[len(truth)-1] {
				recall += 1 / float64(len(truth)*len(queries))
			}
		}
		reads += float64(result.Reads) / float64(len(queries))
	}
	return recall, reads
}

func (f fixture) measure(t testing.TB, queries [][]float32, r Request) (recall, reads float64) {
	t.Helper()
	return measure(t, []View{{Segment: f.Segment}}, f.rows, queries, r)
}
