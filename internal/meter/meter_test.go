package meter

import (
	"runtime"
	"runtime/debug"
	"testing"
	"time"
)

func TestSummarize(t *testing.T) {
	var times []time.Duration
	for i := 200; i > 0; i-- {
		times = append(times, time.Duration(i)*time.Microsecond)
	}
	if got, want := Summarize(times), (Latency{100.5, 100, 180, 198, 200}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got, want := Summarize(times[6:7]), (Latency{7, 7, 7, 7, 7}); got != want {
		t.Errorf("one time: got %+v, want %+v", got, want)
	}
	if got := Summarize(nil); got != (Latency{}) {
		t.Errorf("no times: got %+v", got)
	}
}

func TestWatchSeesMemoryThatIsGoneByTheEnd(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("resident memory is read from /proc")
	}
	const size = 64 << 20
	before := Resident()
	w := Start()
	ballast := make([]byte, size)
	for i := 0; i < size; i += 4096 {
		ballast[i] = 1
	}
	time.Sleep(4 * sampleInterval)
	runtime.KeepAlive(ballast)
	debug.FreeOSMemory()
	if u := w.Stop(); u.PeakBytes < before+size*3/4 || u.CPUSeconds <= 0 {
		t.Errorf("started at %d bytes, touched %d, and measured %+v", before, size, u)
	}
}
