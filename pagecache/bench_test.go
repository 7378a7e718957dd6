package pagecache

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const benchFileBytes = 64 << 20

// waves plays a query: count times, it reads width random blocks and waits for them.
func waves(ctx context.Context, c *Cache, f *File, random *rand.Rand, size, width, count int) error {
	q := c.Queue()
	defer q.Release()
	for range count {
		for range width {
			q.Submit(f, random.Int64N(f.Size()/int64(size))*int64(size), size, 0)
		}
		for q.Pending() > 0 {
			if _, _, err := q.Next(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// BenchmarkWave is the latency of one wave of reads on an otherwise idle process.
func BenchmarkWave(b *testing.B) {
	path := patternFile(b, benchFileBytes)
	for _, size := range []int{4 << 10, 16 << 10} {
		for _, width := range []int{1, 4, 8, 16} {
			for kind, name := range kindNames {
				b.Run(fmt.Sprintf("%dx%dKiB/%s", width, size>>10, name), func(b *testing.B) {
					c := cacheOfKind(b, readerKind(kind), 0)
					f, random := open(b, c, path, nil), rand.New(rand.NewPCG(1, 1))
					var times []time.Duration
					for b.Loop() {
						start := time.Now()
						check(b, waves(b.Context(), c, f, random, size, width, 1))
						times = append(times, time.Since(start))
					}
					slices.Sort(times)
					b.ReportMetric(float64(times[len(times)/2].Microseconds()), "p50-µs")
					b.ReportMetric(float64(times[len(times)*99/100].Microseconds()), "p99-µs")
				})
			}
		}
	}
}

// BenchmarkThroughput runs eight queries a core, each of four waves of five reads.
func BenchmarkThroughput(b *testing.B) {
	const width, count = 5, 4
	path := patternFile(b, benchFileBytes)
	for kind, name := range kindNames {
		b.Run(name, func(b *testing.B) {
			c := cacheOfKind(b, readerKind(kind), 0)
			f := open(b, c, path, nil)
			b.SetParallelism(8)
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				random := rand.New(rand.NewPCG(rand.Uint64(), 1))
				for pb.Next() {
					if err := waves(b.Context(), c, f, random, SectorBytes, width, count); err != nil {
						b.Error(err)
					}
				}
			})
			b.ReportMetric(float64(b.N*width*count)/b.Elapsed().Seconds(), "reads/s")
		})
	}
}

func BenchmarkCachedRead(b *testing.B) {
	c := newCache(b, Options{Bytes: 8 << 20})
	f, random := open(b, c, patternFile(b, 4<<20), nil), rand.New(rand.NewPCG(1, 1))
	for b.Loop() {
		check(b, waves(b.Context(), c, f, random, SectorBytes, 1, 20))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(20*b.N), "ns/read")
}
