package extsort

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/vfs/vfstest"
)

type pair struct{ key, value string }

// randomPairs has many equal keys, long common prefixes, trailing zeros and a few large values.
func randomPairs(n int) []pair {
	r := rand.New(rand.NewPCG(uint64(n), 1))
	pairs := make([]pair, n)
	for i := range pairs {
		key := strings.Repeat("prefix", r.IntN(4))
		for range r.IntN(6) {
			key += string("\x00a\xff"[r.IntN(3):][:1])
		}
		pairs[i] = pair{key, fmt.Sprint(i)}
		if i%2500 == 2499 {
			pairs[i].value += strings.Repeat("v", 100<<10)
		}
	}
	return pairs
}

func sortPairs(ctx context.Context, s *Sorter, pairs []pair) (sorted []pair, err error) {
	for _, p := range pairs {
		if err := s.Add([]byte(p.key), []byte(p.value)); err != nil {
			return nil, err
		}
	}
	err = s.Each(ctx, func(key, value []byte) error {
		sorted = append(sorted, pair{string(key), string(value)})
		return nil
	})
	return sorted, err
}

func TestSortIsStableAtAnyBudget(t *testing.T) {
	for _, n := range []int{0, 1, 10_000} {
		pairs := randomPairs(n)
		want := slices.Clone(pairs)
		slices.SortStableFunc(want, func(a, b pair) int { return strings.Compare(a.key, b.key) })
		for _, budget := range []int{4 << 10, 400 << 10, 16 << 20} {
			fs := vfstest.New()
			s := NewSorter(fs, "work/run", budget)
			for _, more := range [][]pair{pairs, nil} {
				if got, err := sortPairs(t.Context(), s, more); err != nil || !slices.Equal(got, want) {
					t.Fatalf("%d records in %d bytes are out of order: %v", n, budget, err)
				}
			}
			if len(s.runs) > s.mergeWidth() {
				t.Errorf("%d runs were merged at once in %d bytes", len(s.runs), budget)
			}
			err := s.Remove()
			if names, _ := fs.List("work"); err != nil || len(names) > 0 {
				t.Errorf("Remove left %v: %v", names, err)
			}
		}
	}
}

func TestEveryFailedCallIsReported(t *testing.T) {
	pairs := randomPairs(300)
	for n := 1; ; n++ {
		fs := vfstest.New()
		fs.SetFault(vfstest.FailNth(n, syscall.ENOSPC))
		got, err := sortPairs(t.Context(), NewSorter(fs, "work/run", 4<<10), pairs)
		if !errors.Is(err, syscall.ENOSPC) && (err != nil || len(got) != len(pairs)) {
			t.Fatalf("call %d: %d records, %v", n, len(got), err)
		}
		if fs.Calls() < n {
			return
		}
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := sortPairs(ctx, NewSorter(vfstest.New(), "run", 4<<10), randomPairs(1000)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestDamagedSpool(t *testing.T) {
	fs := vfstest.New()
	s := NewSpool(fs, "work/spool")
	if err := s.Add([]byte("key"), make([]byte, blockBytes)); err != nil {
		t.Fatal(err)
	}
	f, err := fs.OpenWrite("work/spool")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := f.WriteAt([]byte{1}, 100); err != nil {
		t.Fatal(err)
	}
	if err := s.Each(func(_, _ []byte) error { return nil }); !errors.Is(err, vfs.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}
