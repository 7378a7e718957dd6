package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const clearLine = "\r\x1b[K"

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Progress shows one bar at a time, with its phase and the time left. It shows
// nothing unless it writes to a terminal, and is safe for concurrent use.
type Progress struct {
	terminal io.Writer // or nil
	mu       sync.Mutex
	bar      *progressbar.ProgressBar
	phase    string
	total    int64
}

// NewProgress returns a Progress that draws on w, usually standard error.
func NewProgress(w io.Writer) *Progress {
	if !isTerminal(w) {
		return &Progress{}
	}
	return &Progress{terminal: w}
}

// Update reports how far a phase has come. Without a positive total, the count is shown.
func (p *Progress) Update(phase string, done, total int64) {
	if p.terminal == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar == nil || phase != p.phase || total != p.total {
		p.clear()
		p.bar, p.phase, p.total = p.newBar(phase, total, done > 0), phase, total
	}
	if total > 0 {
		done = min(done, total)
	}
	_ = p.bar.Set64(done) // a bar that cannot be drawn is no reason to stop
}

func (p *Progress) newBar(phase string, total int64, counted bool) *progressbar.ProgressBar {
	options := []progressbar.Option{
		progressbar.OptionSetWriter(p.terminal),
		progressbar.OptionSetDescription(fmt.Sprintf("%-12s", Printable(phase))),
		progressbar.OptionSetWidth(30),
		progressbar.OptionThrottle(100 * time.Millisecond),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionSetSpinnerChangeInterval(0), // no goroutine that draws after Done
	}
	if total > 0 {
		return progressbar.NewOptions64(total, options...)
	}
	if counted {
		options = append(options, progressbar.OptionShowCount(), progressbar.OptionShowTotalBytes(false))
	}
	return progressbar.NewOptions64(-1, options...)
}

// During shows the seconds passing while work runs, for work that cannot tell
// how far it has come.
func (p *Progress) During(phase string, work func() error) error {
	result := make(chan error)
	go func() { result <- work() }()
	defer p.Done()
	for ticks := time.Tick(time.Second / 4); ; {
		select {
		case err := <-result:
			return err
		case <-ticks:
			p.Update(phase, 0, 0)
		}
	}
}

// Done removes the bar, so that results can be printed. A later Update draws a new one.
func (p *Progress) Done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
}

func (p *Progress) clear() {
	if p.bar != nil {
		_, _ = fmt.Fprint(p.terminal, clearLine)
		p.bar = nil
	}
}
