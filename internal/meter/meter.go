// Package meter measures what a benchmark costs: latency, CPU time, resident
// memory, and the bytes that the kernel read from storage for this process.
// A figure that the system does not offer is 0.
package meter

import (
	"slices"
	"time"
)

// Latency describes a set of timed operations, in microseconds.
type Latency struct {
	Mean float64 `json:"mean_us"`
	P50  float64 `json:"p50_us"`
	P90  float64 `json:"p90_us"`
	P99  float64 `json:"p99_us"`
	Max  float64 `json:"max_us"`
}

// Summarize sorts times in place and returns their mean and nearest-rank percentiles.
func Summarize(times []time.Duration) Latency {
	if len(times) == 0 {
		return Latency{}
	}
	slices.Sort(times)
	var sum time.Duration
	for _, t := range times {
		sum += t
	}
	percentile := func(p int) float64 { return micros(times[(len(times)*p+99)/100-1]) }
	return Latency{
		Mean: micros(sum) / float64(len(times)),
		P50:  percentile(50),
		P90:  percentile(90),
		P99:  percentile(99),
		Max:  percentile(100),
	}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// Usage is what the whole process spent between Start and Stop.
type Usage struct {
	Seconds    float64
	CPUSeconds float64
	PeakBytes  int64 // resident memory, mapped pages included
}

// A Watch measures the Usage of one phase of a program.
type Watch struct {
	began     time.Time
	cpu       float64
	highWater int64
	stop      chan struct{}
	sampled   chan int64
}

const sampleInterval = 25 * time.Millisecond

// Start begins a phase. The caller must Stop it, once.
func Start() *Watch {
	w := &Watch{
		began:     time.Now(),
		cpu:       CPUSeconds(),
		highWater: highWater(),
		stop:      make(chan struct{}),
		sampled:   make(chan int64),
	}
	go w.sample(Resident())
	return w
}

func (w *Watch) sample(peak int64) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			peak = max(peak, Resident())
		case <-w.stop:
			w.sampled <- max(peak, Resident())
			return
		}
	}
}

// Stop ends the phase. The peak is the kernel's own high-water mark if this
// phase raised it, and otherwise the largest sample. Resetting the mark would
// hide earlier phases from tools such as time(1).
func (w *Watch) Stop() Usage {
	u := Usage{Seconds: time.Since(w.began).Seconds(), CPUSeconds: CPUSeconds() - w.cpu}
	close(w.stop)
	u.PeakBytes = <-w.sampled
	if mark := highWater(); mark > w.highWater {
		u.PeakBytes = max(u.PeakBytes, mark)
	}
	return u
}
