package parallel

import (
	"context"
	"errors"
	"testing"
)

func TestRangesCoverEachIndexOnce(t *testing.T) {
	seen := make([]int, 1003)
	err := Ranges(t.Context(), 3, len(seen), 10, func(_, from, to int) error {
		for i := from; i < to; i++ {
			seen[i]++
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for i, n := range seen {
		if n != 1 {
			t.Fatalf("index %d seen %d times", i, n)
		}
	}
}

func TestForStops(t *testing.T) {
	failure := errors.New("failure")
	if err := For(t.Context(), 2, 100, func(_, _ int) error { return failure }); !errors.Is(err, failure) {
		t.Errorf("got %v, want the step's error", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := For(ctx, 2, 100, func(_, _ int) error { return nil }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the context's error", err)
	}
}
