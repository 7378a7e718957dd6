package vecfile

import (
	"fmt"
	"slices"
	"sort"
	"sync"
)

// maxRuns bounds the memory for files whose rows are unevenly spaced.
const maxRuns = 1 << 16

// places remembers where each item came from, as runs of evenly spaced rows.
// Only the reading goroutine adds to it, but any may look.
type places struct {
	mu    sync.Mutex
	files []fileStart
	runs  []run
}

type fileStart struct {
	index      int64
	name, unit string
}

// A run says that the item index+i is at place+i*step.
type run struct{ index, place, step int64 }

func (r run) at(index int64) int64 { return r.place + (index-r.index)*r.step }

func (p *places) startFile(index int64, name, unit string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.files = append(p.files, fileStart{index, name, unit})
}

func (p *places) add(index, place int64) {
	last := len(p.runs) - 1
	if last >= 0 && p.runs[last].at(index) == place {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if last >= 0 && p.runs[last].index == index-1 {
		p.runs[last].step = place - p.runs[last].place
		return
	}
	if len(p.runs) == maxRuns {
		p.runs = slices.Delete(p.runs, 0, maxRuns/2)
	}
	p.runs = append(p.runs, run{index, place, 1})
}

func (p *places) locate(index int64) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	f := sort.Search(len(p.files), func(i int) bool { return p.files[i].index > index }) - 1
	if f < 0 {
		return fmt.Sprintf("item %d", index)
	}
	file := p.files[f]
	if r := sort.Search(len(p.runs), func(i int) bool { return p.runs[i].index > index }) - 1; r >= 0 {
		return fmt.Sprintf("%s: %s %d", file.name, file.unit, p.runs[r].at(index))
	}
	return fmt.Sprintf("%s: row %d", file.name, index-file.index)
}
