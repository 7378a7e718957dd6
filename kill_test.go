package sextant_test

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/sextant/sextant"
)

const (
	feedVariable = "SEXTANT_TEST_FEED"
	feedBatch    = 10
	feedKept     = 30 // batches, after which their items are deleted
)

func fedItem(batch, i uint64) sextant.Item {
	return sextant.Item{ID: sextant.IntID(batch*feedBatch + i), Vector: []float32{float32(batch), float32(i)}}
}

// feed is the process to be killed. It always has a flush or a merge under way.
func feed(dir string) {
	ctx, db := context.Background(), must(sextant.Open(dir, nil))
	go func() {
		for db.Compact(ctx) == nil {
			must(0, db.Settle(ctx))
		}
	}()
	for position := db.Position() + 1; ; position++ {
		b := sextant.Batch{Position: position}
		for i := range uint64(feedBatch) {
			if b.Put(fedItem(position, i)); position > feedKept {
				b.Delete(fedItem(position-feedKept, i).ID)
			}
		}
		must(db.Apply(ctx, &b))
		fmt.Println(position)
	}
}

func TestKilledWriterLosesNothing(t *testing.T) {
	if dir := os.Getenv(feedVariable); dir != "" {
		feed(dir)
	}
	dir := t.TempDir()
	check(t, must(sextant.Create(dir, sextant.Schema{Dim: 2}, nil)).Close())
	for _, batches := range []int{1, 25, 60} {
		feeder := exec.Command(os.Args[0], "-test.run=^TestKilledWriterLosesNothing$")
		feeder.Env, feeder.Stderr = append(os.Environ(), feedVariable+"="+dir), os.Stderr
		acks := bufio.NewScanner(must(feeder.StdoutPipe()))
		check(t, feeder.Start())
		var acked uint64
		for n := 1; acks.Scan(); n++ {
			if acked = must(strconv.ParseUint(acks.Text(), 10, 64)); n == batches {
				checkFed(t, dir, acked) // from another process, beside the writer
				check(t, feeder.Process.Kill())
			}
		}
		if err := feeder.Wait(); err == nil || acked == 0 {
			t.Fatalf("the feeder ended with %v after %d batches", err, acked)
		}
		checkFed(t, dir, acked)
	}
}

func checkFed(t *testing.T, dir string, acked uint64) {
	if report := must(sextant.Check(t.Context(), dir)); !report.OK {
		t.Errorf("%+v", report)
	}
	db := must(sextant.Open(dir, &sextant.Options{ReadOnly: true}))
	defer func() { check(t, db.Close()) }()
	position, count := db.Position(), uint64(0)
	for item, err := range db.Items(t.Context()) {
		id, _ := item.ID.Int()
		if batch := id / feedBatch; err != nil || batch > position || batch+feedKept <= position || item.Vector[0] != float32(batch) {
			t.Errorf("at position %d: item %v, %v", position, item.ID, err)
		}
		count++
	}
	if position < acked || count != min(position, feedKept)*feedBatch {
		t.Errorf("%d items at position %d, and %d batches were acknowledged", count, position, acked)
	}
}
