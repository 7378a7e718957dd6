package segment

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/sextant/sextant/layout"
)

// A linked file holds the edges found in one part: a run of rows for each home
// part, and then a table of those runs. The part's own run is in packed order.
// It is the checkpoint from which a build resumes.
const linkedSuffix = ".linked"

type linkedRun struct {
	From, To int64
	Sum      layout.Checksum
}

const linkedRunBytes = 20

// nameLinkedFiles names each part's file after everything that decides its
// contents, and removes the files of any other input or settings.
func (j *job) nameLinkedFiles() error {
	digest := sha256.New()
	_, _ = fmt.Fprint(digest, layout.Version, j.shape, j.linkDegree, j.config.KeepEdges, j.spool.written, j.spool.sum)
	for _, p := range j.parts {
		_, _ = fmt.Fprint(digest, " ", p.homes, p.guests, p.input.sum)
	}
	wanted := make(map[string]bool)
	for i := range j.parts {
		p := &j.parts[i]
		p.linked = j.path(fmt.Sprintf("%x-%d%s", digest.Sum(nil)[:8], i, linkedSuffix))
		wanted[p.linked], wanted[p.input.path] = true, true
	}
	return j.removeUnless(func(name string) bool { return wanted[j.path(name)] })
}

// isLinked reports whether an earlier run left this part's file, undamaged.
func (j *job) isLinked(ctx context.Context, p *part) bool {
	count := 0
	for home := range j.parts {
		if j.readLinked(ctx, p, home, func(*row) error { count++; return nil }) != nil {
			return false
		}
	}
	return count == p.homes+p.guests
}

func (j *job) writeLinked(i int, l *loadedPart, order []uint32) (err error) {
	// Only a build of several parts has anything worth resuming.
	keep := j.config.Resumable && len(j.parts) > 1
	p := &j.parts[i]
	if !keep {
		p.linked += ".tmp"
	}
	w, err := createRows(j.fs, j.path("linking"), 256<<10)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, w.close()) }()

	for node := l.homes; node < len(l.rows); node++ {
		order = append(order, uint32(node))
	}
	slices.SortFunc(order[l.homes:], func(a, b uint32) int { return cmp.Compare(l.homeOf[a], l.homeOf[b]) })
	runs := make([]linkedRun, len(j.parts))
	var r row
	for _, node := range order {
		r.number, r.edges = l.rows[node], r.edges[:0]
		for _, to := range l.graph.Neighbours(node) {
			r.edges = append(r.edges, l.rows[to])
		}
		run := &runs[l.homeOf[node]]
		if run.To == 0 {
			run.From, w.sum = w.written, 0
		}
		if err := w.write(&r); err != nil {
			return err
		}
		run.To, run.Sum = w.written, w.sum
	}
	if err := binary.Write(w, binary.LittleEndian, runs); err != nil {
		return err
	}
	if keep {
		if err := w.sync(); err != nil {
			return err
		}
	}
	if err := w.close(); err != nil {
		return err
	}
	return j.fs.Rename(j.path("linking"), p.linked)
}

// readLinked visits the rows of p's linked file that are at home in a part.
func (j *job) readLinked(ctx context.Context, p *part, home int, visit func(*row) error) error {
	file, err := j.fs.Open(p.linked)
	if err != nil {
		return err
	}
	var run linkedRun
	size, err := file.Size()
	if err == nil {
		at := max(size-int64(len(j.parts)-home)*linkedRunBytes, 0)
		err = binary.Read(io.NewSectionReader(file, at, linkedRunBytes), binary.LittleEndian, &run)
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if run.From < 0 || run.From > run.To || run.To > size {
		return corrupt(p.linked, 0, "rows: impossible run")
	}
	return j.readRows(ctx, rowSource{path: p.linked, from: run.From, to: run.To, sum: run.Sum}, visit)
}
