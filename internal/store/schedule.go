package store

import (
	"context"
	"slices"

	"github.com/sextant/sextant/internal/segment"
)

const (
	// A segment is merged with all smaller ones once they hold a quarter as
	// many items, or once a fifth of it is dead. Each segment costs a search
	// reads, so this leans towards few segments and more merging.
	sizeRatio = 4
	deadRatio = 5

	// Close leaves a table up to this fraction of full for readers to replay and
	// scan, and waits for merges of up to this many tables' worth.
	closeTableDivisor = 16
	closeMergeTables  = 4
)

// jobs is the state of the background work: at most one flush, one fold and two
// merges. Store.mu guards it.
type jobs struct {
	short, long           context.Context // Close waits for short jobs and cancels long ones
	cancelAll, cancelLong context.CancelFunc
	turn                  chan struct{} // see pacer

	flushing, folding bool
	merges            []*merge
	flushWanted       *table // Settle, Compact or Close waits for this one
	compacting        bool
	holdMerges        bool // Compact waits for all segments to be free
}

type merge struct {
	inputs []part
	cancel context.CancelFunc
}

func (j *jobs) init() {
	j.short, j.cancelAll = context.WithCancel(context.Background())
	j.long, j.cancelLong = context.WithCancel(j.short)
	j.turn = make(chan struct{}, 1)
}

func (j *jobs) idle() bool { return !j.flushing && !j.folding && len(j.merges) == 0 }

// hasRoom is what slows writers down when the background work is behind.
func (s *Store) hasRoom() bool {
	return !s.overLimit(s.head.active(), 1) && s.overlayShare() < 2
}

// overLimit reports whether a table has reached 1/divisor of any of its limits.
func (s *Store) overLimit(t *part, divisor int) bool {
	l := s.limits
	return len(t.fresh)*divisor >= l.tableRows || len(t.vectors)*divisor >= l.tableBytes ||
		t.effects*divisor >= l.logEffects || t.logEnd*int64(divisor) >= l.logBytes
}

// overlayShare returns the size of all attribute updates as a share of their
// allowance. That grows with the index, as the cost of a fold does.
func (s *Store) overlayShare() float64 {
	const bytesPerNode = 8
	var size, nodes int64
	for _, p := range s.head.segments() {
		size, nodes = size+p.attrs.OverlayBytes(), nodes+int64(p.len())
	}
	return float64(size) / float64(s.limits.overlayBytes+nodes*bytesPerNode)
}

// schedule starts the jobs that are due. The caller holds mu.
func (s *Store) schedule() {
	j := &s.jobs
	if s.failure != nil || s.options.ReadOnly {
		return
	}
	s.scheduleMerge()
	if !j.flushing && s.flushDue() {
		j.flushing = true
		s.start(j.short, s.flush, func() { j.flushing = false })
	}
	if !j.folding && !s.closing && s.overlayShare() >= 1 {
		j.folding = true
		s.start(j.long, s.foldLargest, func() { j.folding = false })
	}
}

func (s *Store) scheduleMerge() {
	j := &s.jobs
	if len(j.merges) >= 2 || j.holdMerges {
		return
	}
	inputs := s.planMerge()
	ctx := j.long
	if s.isShort(inputs) {
		ctx = j.short
	}
	if len(inputs) > 0 && ctx.Err() == nil {
		ctx, run, done := s.claim(ctx, inputs)
		s.start(ctx, run, done)
	}
}

// start runs a job, and then done with mu held. A job's failure stops writes.
func (s *Store) start(ctx context.Context, job func(context.Context) error, done func()) {
	go func() {
		err := job(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if err != nil && ctx.Err() == nil {
			_ = s.fail(err)
		}
		done()
		s.schedule()
		s.wake()
	}()
}

func (s *Store) flushDue() bool {
	if s.crowded() && len(s.jobs.merges) > 0 && !s.closing {
		return false
	}
	active := s.head.active()
	return len(s.head.tables()) > 1 || s.overLimit(active, 1) || active.table == s.jobs.flushWanted
}

// crowded does not count the inputs of the oldest merge, which may take hours.
func (s *Store) crowded() bool {
	n := len(s.head.segments())
	if len(s.jobs.merges) > 0 {
		n -= len(s.jobs.merges[0].inputs)
	}
	return n >= s.limits.segments
}

// planMerge picks free segments to merge, largest first, or none.
func (s *Store) planMerge() []part {
	free := slices.DeleteFunc(slices.Clone(s.head.segments()), func(p part) bool { return p.graph.merged })
	crowded := s.crowded()
	if len(s.jobs.merges) > 0 {
		// A second merge tidies up what flushes add meanwhile. It has little
		// memory, and leaves large segments alone.
		most := liveItems(s.jobs.merges[0].inputs)
		free = slices.DeleteFunc(free, func(p part) bool { return p.live() > most })
	}
	// While other work wants the cores, segments pile up to be merged in one go,
	// unless they already hold up flushes.
	busy := len(s.jobs.merges) > 0 || slices.ContainsFunc(s.head.tables(), func(t part) bool { return t.len() >= s.tableRows() })
	if busy && !crowded && len(free) < s.limits.segments*3/4 {
		return nil
	}
	for i, p := range free {
		smaller := liveItems(free[i+1:])
		tiny := i+1 < len(free) && p.len()*sizeRatio < s.tableRows()
		due := smaller*sizeRatio >= p.live() || p.deleted.Len()*deadRatio >= p.len() || tiny || crowded && i == len(free)-2
		fits := int64(p.live()+smaller) <= segment.MaxNodes && (!s.closing || s.isShort(free[i:]))
		if due && fits {
			return free[i:]
		}
	}
	return nil
}

func liveItems(parts []part) (n int) {
	for i := range parts {
		n += parts[i].live()
	}
	return n
}

// tableRows returns how many items fill a table.
func (s *Store) tableRows() int {
	return min(s.limits.tableRows, max(1, s.limits.tableBytes/s.schema.Space().Size()))
}

func (s *Store) isShort(inputs []part) bool {
	return liveItems(inputs) <= closeMergeTables*s.tableRows()
}

// claim reserves segments of the head for a merge. The caller holds mu, both now
// and when it calls done, and must call run in between.
func (s *Store) claim(ctx context.Context, inputs []part) (_ context.Context, run func(context.Context) error, done func()) {
	m := &merge{inputs: inputs}
	ctx, m.cancel = context.WithCancel(ctx)
	mark := func(merged bool) {
		for _, p := range inputs {
			p.graph.merged = merged
		}
	}
	mark(true)
	side := len(s.jobs.merges) > 0
	s.jobs.merges = append(s.jobs.merges, m)
	config := s.mergeConfig(inputs, side)
	for _, p := range inputs {
		p.retain()
	}
	run = func(ctx context.Context) error {
		defer releaseParts(inputs)
		return s.rewrite(ctx, inputs, config)
	}
	return ctx, run, func() {
		mark(false)
		m.cancel()
		s.jobs.merges = slices.DeleteFunc(s.jobs.merges, func(other *merge) bool { return other == m })
	}
}

func releaseParts(parts []part) {
	for _, p := range parts {
		_ = p.release() // as in Snapshot.Release
	}
}
