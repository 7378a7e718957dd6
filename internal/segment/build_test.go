package segment

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/dustin/go-humanize"
	"pgregory.net/rapid"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/internal/vfs/vfstest"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

// tight returns c with the least memory that it accepts.
func tight(t *testing.T, c Config, rows int) Config {
	p, err := newBlueprint(c, int64(rows), 0)
	check(t, err)
	c.MemoryBytes = p.leastMemory()
	if p, err = newBlueprint(c, int64(rows), 0); err != nil || p.partCount < 4 {
		t.Fatalf("%d parts, %v", p.partCount, err)
	}
	return c
}

func (f fixture) expectRows(t *testing.T) {
	t.Helper()
	for row, node := range f.nodeOfRow {
		label, stored, err := f.Node(t.Context(), node)
		if err != nil || label != uint64(row) || !bytes.Equal(stored, simd.Bytes(f.rows[row])) {
			t.Fatalf("row %d reads back with label %d, %v", row, label, err)
		}
	}
}

func TestManyPartsSearchLikeOne(t *testing.T) {
	long(t)
	one, queries := usual(t), cloud(2, 150, usualDim)
	many := build(t, tight(t, usualConfig, usualRows), one.rows)
	many.expectRows(t)
	_, want := one.measure(t, queries, Request{K: 10, Recall: 0.95})
	if recall, reads := many.measure(t, queries, Request{K: 10, Recall: 0.95}); recall < 0.93 || reads > 1.25*want {
		t.Errorf("recall %.3f in %.1f reads, against %.1f for one part", recall, reads, want)
	}
}

func TestPartsStayBoundedOnSkewedData(t *testing.T) {
	long(t)
	rows := cloud(1, usualRows, usualDim)
	for i := range usualRows * 9 / 10 {
		rows[i] = rows[0]
	}
	c := tight(t, usualConfig, usualRows)
	b, err := NewBuilder(vfstest.New(), "work", c)
	check(t, err)
	check(t, errors.Join(addRows(rows, 0)(b), b.spool.close()))
	p, err := newBlueprint(c, usualRows, 0)
	check(t, err)
	j := &job{Builder: b, blueprint: p}
	check(t, j.split(t.Context()))
	for _, part := range j.parts {
		if part.homes+part.guests > p.partRows {
			t.Errorf("a part holds %d rows, of %d at most", part.homes+part.guests, p.partRows)
		}
	}
	f := build(t, c, rows)
	if recall, _ := f.measure(t, rows[usualRows-50:], Request{K: 1, Recall: 0.99}); recall < 0.95 {
		t.Errorf("recall %.3f", recall)
	}
}

func TestResume(t *testing.T) {
	long(t)
	const n = 6000
	rows, fs := cloud(1, n, usualDim), vfstest.New()
	c := tight(t, usualConfig, n)
	c.Resumable = true
	// run builds until stop of the linking is done, and returns where linking began.
	run := func(rows [][]float32, stop float64) (began float64, nodeOfRow []uint32, err error) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		began = -1
		c.Progress = func(p Progress) {
			if share := float64(p.Done) / float64(p.Total); p.Phase == "linking" {
				if began < 0 {
					began = share
				}
				if share > stop {
					cancel()
				}
			}
		}
		nodeOfRow, err = tryBuild(ctx, fs, c, addRows(rows, 0))
		return began, nodeOfRow, err
	}
	changed := slices.Clone(rows)
	changed[n-1] = rows[0]
	if _, _, err := run(changed, 0.7); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	if began, _, _ := run(rows, 0.7); began > 0.1 {
		t.Errorf("a changed input resumed at %.2f", began)
	}
	fs = fs.Clone()
	began, nodeOfRow, err := run(rows, 2)
	check(t, err)
	if began < 0.3 {
		t.Errorf("resumed at %.2f, not from the last finished part", began)
	}
	open(t, fs, rows, nodeOfRow).expectRows(t)
}

func TestEveryFailedWriteLeavesNoSegment(t *testing.T) {
	rows := cloud(1, 50, 4)
	for n := 1; ; n++ {
		fs := vfstest.New()
		fs.SetFault(vfstest.FailNth(n, syscall.ENOSPC, vfstest.Create, vfstest.Write, vfstest.Sync, vfstest.Rename))
		nodeOfRow, err := tryBuild(t.Context(), fs, Config{Space: vector.Space{Dim: 4}}, addRows(rows, 0))
		if err == nil {
			open(t, fs, rows, nodeOfRow).expectRows(t)
			return
		}
		if names, _ := fs.List("."); !errors.Is(err, syscall.ENOSPC) || len(names) > 0 {
			t.Fatalf("call %d: %v, and left %v", n, err, names)
		}
	}
}

func TestSmallBudgetsAreRefusedWithTheMinimum(t *testing.T) {
	for _, field := range []func(*Config) *int64{
		func(c *Config) *int64 { return &c.MemoryBytes },
		func(c *Config) *int64 { return &c.SearchMemoryBytes },
	} {
		c := Config{Space: vector.Space{Dim: 768}, ExpectedRows: 1e6}
		*field(&c) = 1 << 20
		_, err := NewBuilder(vfstest.New(), "work", c)
		_, figure, _ := strings.Cut(fmt.Sprint(err), "the minimum is ")
		least, parseErr := humanize.ParseBytes(figure)
		if !errors.Is(err, vector.ErrInvalid) || parseErr != nil {
			t.Fatalf("got %v", err)
		}
		*field(&c) = int64(least)
		p, err := newBlueprint(c, c.ExpectedRows, 0)
		if err != nil || c.SearchMemoryBytes > 0 && p.residentBytes() > c.SearchMemoryBytes {
			t.Errorf("at the minimum: %d resident bytes, %v", p.residentBytes(), err)
		}
	}
	fs := vfstest.New()
	fs.SetFreeBytes(1 << 20)
	if _, err := NewBuilder(fs, "work", Config{Space: vector.Space{Dim: 768}, ExpectedRows: 1e6}); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("small disk: got %v", err)
	}
}

func TestBlueprintsFitTheirBudget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := Config{Space: vector.Space{Dim: rapid.IntRange(1, vector.MaxDim).Draw(t, "dim")}, Threads: 64}
		c.MemoryBytes = rapid.Int64Range(1, 1<<38).Draw(t, "memory")
		rows := rapid.Int64Range(1, MaxNodes).Draw(t, "rows")
		roomy, _ := newBlueprint(Config{Space: c.Space, MemoryBytes: 1 << 50}, rows, 0)
		c.MemoryBytes = max(c.MemoryBytes, roomy.leastMemory())
		p, _ := newBlueprint(c, rows, 0)
		free := c.MemoryBytes - p.fixedBytes() - int64(p.threads-1)*p.workerBytes()
		if int64(p.partRows)*p.partRowBytes() > free || int64(p.partCount)*int64(p.partRows) < rows || p.partCount > maxParts+1 ||
			p.sampleRows < 1 || p.routeDim < 1 || p.routeBytes(p.routeDim) > free || p.residentBytes() > free {
			t.Fatalf("%+v with %d bytes free", p, free)
		}
	})
}

func meanDegree(t *testing.T, s *Segment) float64 {
	var edges []uint32
	check(t, s.Blocks(t.Context(), func(b *layout.Block) (err error) {
		for i := 0; i < b.Len && err == nil; i++ {
			edges, err = b.Neighbours(edges, i)
		}
		return err
	}, nil))
	return float64(len(edges)) / float64(s.Len())
}

func TestMergesKeepTheGraphGood(t *testing.T) {
	long(t)
	const n, change = 3000, 300
	r, queries := rand.New(rand.NewPCG(1, 1)), cloud(2, 100, usualDim)
	c := Config{Space: usualConfig.Space, SearchMemoryBytes: 90 << 10}
	f := build(t, c, cloud(1, n, usualDim))
	degree := meanDegree(t, f.Segment)
	recall, _ := f.measure(t, queries, Request{K: 10, Effort: 24})
	for round := range 4 {
		gone, rows := nodeSet{}, f.rows
		for _, node := range r.Perm(n)[:change] {
			label, _, err := f.Node(t.Context(), uint32(node))
			check(t, err)
			gone[uint32(node)], rows[label] = true, nil
		}
		if round == 3 {
			c = tight(t, c, n)
		}
		fresh, fs := cloud(uint64(10+round), change, usualDim), vfstest.New()
		_, err := tryBuild(t.Context(), fs, c, func(b *Builder) error { return b.AddSegment(t.Context(), f.Segment, gone) }, addRows(fresh, len(rows)))
		check(t, err)
		f = open(t, fs, append(rows, fresh...), nil)
	}
	if got, _ := f.measure(t, queries, Request{K: 10, Effort: 24}); got < recall-0.02 || meanDegree(t, f.Segment) < degree*0.98 {
		t.Errorf("recall went from %.3f to %.3f, and degree from %.1f to %.1f", recall, got, degree, meanDegree(t, f.Segment))
	}
}

func TestKeepEdges(t *testing.T) {
	const n = 100
	rows, fs := cloud(1, n, 4), vfstest.New()
	edgesOf := func(row uint32) []uint32 { return []uint32{(row + 7) % n, (row + 1) % n, (row + 50) % n}[:row%4] }
	nodeOfRow, err := tryBuild(t.Context(), fs, Config{Space: vector.Space{Dim: 4}, KeepEdges: true}, func(b *Builder) (err error) {
		for row := uint32(0); row < n && err == nil; row++ {
			err = b.AddLinked(uint64(row), simd.Bytes(rows[row]), edgesOf(row))
		}
		return err
	})
	check(t, err)
	check(t, open(t, fs, rows, nodeOfRow).Blocks(t.Context(), func(b *layout.Block) error {
		for i := range b.Len {
			want := edgesOf(uint32(b.Label(i)))
			got, _ := b.Neighbours(nil, i)
			if !slices.EqualFunc(got, want, func(node, row uint32) bool { return node == nodeOfRow[row] }) {
				t.Errorf("row %d has edges %v", b.Label(i), got)
			}
		}
		return nil
	}, nil))
}

func TestAvailableMemory(t *testing.T) {
	file := func(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text)} }
	meminfo := file("MemTotal: 99 kB\nMemAvailable:      8 kB\n")
	for want, root := range map[int64]fstest.MapFS{
		assumedMemory: {},
		8192:          {"proc/meminfo": meminfo, "proc/self/cgroup": file("0::/\n"), "sys/fs/cgroup/memory.max": file("max\n")},
		500:           {"proc/meminfo": meminfo, "proc/self/cgroup": file("0::/a/b\n"), "sys/fs/cgroup/a/memory.max": file("500\n")},
		600:           {"proc/meminfo": meminfo, "proc/self/cgroup": file("3:cpu:/x\n4:memory:/a\n"), "sys/fs/cgroup/memory/a/memory.limit_in_bytes": file("600\n")},
	} {
		if got := availableIn(root); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}
