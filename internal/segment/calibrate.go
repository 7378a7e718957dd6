package segment

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/sextant/sextant/internal/parallel"
	"github.com/sextant/sextant/pagecache"
)

const (
	minProbes, maxProbes = 200, 1000
	minorProbes          = 50
	maxCurveK            = 100

	// A curve ends at this recall, or once a probe has cost this many reads on
	// average, and ten for each hit.
	topRecall     = 0.9985
	maxProbeReads = 1500
)

// A probe is a node that serves as a query, hidden from its own search.
type probe struct {
	node   uint32
	vector []float32
	truth  best // the nearest other nodes
}

// calibrate measures which effort reaches which recall, stores that in the
// codes file, and syncs it.
func (j *job) calibrate(ctx context.Context) (err error) {
	var c curve
	if j.rows > smallNodes {
		if err := j.writeSummary(nil, false); err != nil {
			return err
		}
		if c, err = j.measureCurves(ctx); err != nil {
			return err
		}
	}
	return j.writeSummary(c, true)
}

func (j *job) writeSummary(c curve, sync bool) error {
	sector, err := j.summary.sector(j.header.Identity, c)
	if err != nil {
		return err
	}
	file, err := j.fs.OpenWrite(codesPath(j.prefix))
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(sector, 0); err == nil && sync {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (j *job) measureCurves(ctx context.Context) (c curve, err error) {
	cache, err := pagecache.New(pagecache.Options{})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, cache.Close()) }()
	s, err := Open(j.fs, cache, j.prefix, j.header.Identity)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()

	probes, err := j.pickProbes(ctx, s)
	if err != nil {
		return nil, err
	}
	if err := j.findTruth(ctx, s, probes); err != nil {
		return nil, err
	}
	ks := []int{1, 10, maxCurveK}
	if j.config.Minor {
		ks = []int{10}
	}
	for i, k := range ks {
		if k == maxCurveK { // each probe is many trials
			probes = probes[:max(len(probes)/5, 20)]
		}
		points, err := j.measureCurve(ctx, s, probes, k, func() { j.report("calibrating", int64(i), int64(len(ks))) })
		if err != nil {
			return nil, err
		}
		c = append(c, points...)
	}
	return c, nil
}

func (j *job) pickProbes(ctx context.Context, s *Segment) ([]probe, error) {
	count := min(max(int(j.rows/50), minProbes), maxProbes, queriesBytes/2/(4*j.shape.Dim))
	if j.config.Minor {
		count = min(count, minorProbes)
	}
	random := rand.New(rand.NewPCG(uint64(j.rows), 2))
	probes := make([]probe, count)
	for i, stretch := range random.Perm(count) {
		from, to := int64(stretch)*j.rows/int64(count), int64(stretch+1)*j.rows/int64(count)
		p := &probes[i]
		p.node = uint32(from + random.Int64N(to-from))
		_, stored, err := s.Node(ctx, p.node)
		if err != nil {
			return nil, err
		}
		p.vector = j.shape.Decode(nil, stored)
		p.truth.reset(maxCurveK, float32(math.Inf(1)))
	}
	return probes, nil
}

// measureCurve climbs a ladder of efforts. A probe that has found all its
// neighbours is taken to find them at any higher effort too.
func (j *job) measureCurve(ctx context.Context, s *Segment, probes []probe, k int, progress func()) (c curve, err error) {
	found := make([]int, len(probes))
	var reads atomic.Int64
	for effort := 1; effort <= MaxEffort; effort += max(4, effort/5) {
		err := parallel.For(ctx, j.threads, len(probes), func(_, i int) error {
			if found[i] == k {
				return nil
			}
			progress()
			hits, cost, err := probes[i].try(ctx, s, k, effort)
			found[i] = hits
			reads.Add(int64(cost))
			return err
		})
		if err != nil {
			return nil, err
		}
		total := 0
		for _, hits := range found {
			total += hits
		}
		recall := float32(total) / float32(k*len(probes))
		c = append(c, CurvePoint{uint32(k), uint32(effort), recall})
		if recall >= topRecall || reads.Load() > int64(len(probes)*(maxProbeReads+10*k)) {
			break
		}
	}
	return c, nil
}

// try searches for the probe's neighbours, and counts the hits that are no
// farther than the true k-th.
func (p *probe) try(ctx context.Context, segment *Segment, k, effort int) (right, reads int, err error) {
	s := searchers.Get().(*searcher)
	defer s.release()
	r := Request{Vector: p.vector, K: k, Effort: effort, MaxScore: float32(math.Inf(1))}
	result, err := s.search(ctx, []View{{Segment: segment}}, r, p.node)
	for _, h := range result.Hits {
		if h.Score <= p.truth.hits[k-1].Score {
			right++
		}
	}
	return right, result.Reads, err
}
