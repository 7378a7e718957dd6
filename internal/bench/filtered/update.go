package filtered

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/meter"
)

// Updates is what changing one attribute of random items cost, with one writer.
type Updates struct {
	Count int `json:"count"`
	Batch int `json:"batch"`
	// PerSecond counts until the last batch was durable. SettledPerSecond counts
	// on until the background work that the updates caused was done.
	PerSecond        float64       `json:"per_second"`
	SettledPerSecond float64       `json:"settled_per_second"`
	BatchLatency     meter.Latency `json:"batch_latency"`
}

func (r *run) update(ctx context.Context) (Updates, error) {
	u := Updates{Count: r.Updates, Batch: r.Batch}
	random, stamps := rand.New(rand.NewPCG(2, 2)), make([]int64, r.set.Len)
	patches := make([]sextant.Patch, min(r.Batch, r.Updates))
	for i := range patches {
		patches[i].Attrs = sextant.Attrs{}
	}
	var times []time.Duration
	start := time.Now()
	for done := 0; done < r.Updates; done += len(patches) {
		r.Progress("updating", int64(done), int64(r.Updates))
		patches = patches[:min(len(patches), r.Updates-done)]
		for i := range patches {
			row := random.IntN(r.set.Len)
			stamps[row] = start.UnixNano() + int64(done+i)
			patches[i].ID, patches[i].Attrs["stamp"] = sextant.IntID(uint64(row)), sextant.Int(stamps[row])
		}
		sent := time.Now()
		if err := r.db.Update(ctx, patches...); err != nil {
			return u, err
		}
		times = append(times, time.Since(sent))
	}
	u.PerSecond = float64(u.Count) / time.Since(start).Seconds()
	if err := r.db.Settle(ctx); err != nil {
		return u, err
	}
	u.SettledPerSecond = float64(u.Count) / time.Since(start).Seconds()
	u.BatchLatency = meter.Summarize(times)
	return u, r.verify(ctx, stamps)
}

// verify reads back a thousand items, spread evenly.
func (r *run) verify(ctx context.Context, stamps []int64) error {
	for row := 0; row < len(stamps); row += len(stamps)/1000 + 1 {
		item, err := r.db.Get(ctx, sextant.IntID(uint64(row)))
		if err != nil {
			return err
		}
		if got, _ := item.Attrs["stamp"].Int(); stamps[row] != 0 && got != stamps[row] {
			return fmt.Errorf("item %d has the stamp %d after an update to %d", row, got, stamps[row])
		}
	}
	return nil
}
