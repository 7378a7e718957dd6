package hybrid

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/vfs"
)

// home is the directory of an index. Each save adds a file with the next
// generation in its name, and the highest is the index. A new name, unlike a
// rename over the old, works while the old file is open on Windows.
type home struct {
	fs  vfs.FS
	dir string
}

const filePrefix = "hybrid-"

func (h home) path(generation int) string {
	return filepath.Join(h.dir, filePrefix+strconv.Itoa(generation))
}

// generations returns those of the files in the directory, and the highest or 0.
func (h home) generations() (all []int, latest int, err error) {
	names, err := h.fs.List(h.dir)
	for _, name := range names {
		suffix, ours := strings.CutPrefix(name, filePrefix)
		if generation, err := strconv.Atoi(suffix); ours && err == nil {
			all, latest = append(all, generation), max(latest, generation)
		}
	}
	return all, latest, err
}

func (h home) latest() (int, error) {
	_, latest, err := h.generations()
	if err == nil && latest == 0 {
		err = fmt.Errorf("%s holds no index: %w", h.dir, fs.ErrNotExist)
	}
	return latest, err
}

// expect fails unless the latest generation is the given one.
func (h home) expect(generation int) error {
	switch _, latest, err := h.generations(); {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case latest == generation:
		return nil
	case generation == 0:
		return fmt.Errorf("%s already holds an index: %w", h.dir, fs.ErrExist)
	default:
		return fmt.Errorf("%s has changed since this index was opened", h.dir)
	}
}

// prune removes the files older than generation. The next save retries any that stay.
func (h home) prune(generation int) {
	all, _, _ := h.generations()
	for _, old := range all {
		if old < generation {
			_ = h.fs.Remove(h.path(old))
		}
	}
}

// publish durably adds the file of a generation, or leaves the directory as it
// was. Body writes the body and fills in the catalog.
func (h home) publish(ctx context.Context, generation int, c catalog, graph *hnsw.Index, body func(*writer) error) error {
	if err := h.fs.MkdirAll(h.dir); err != nil {
		return err
	}
	lock, err := h.fs.Lock(filepath.Join(h.dir, filePrefix+"lock"))
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }() // it holds no data
	if err := h.expect(generation - 1); err != nil {
		return err
	}
	draft, path := filepath.Join(h.dir, filePrefix+"draft"), h.path(generation)
	out, err := h.fs.Create(draft)
	if err != nil {
		return err
	}
	if err = errors.Join(writeFile(ctx, out, c, graph, body), out.Close()); err == nil {
		err = h.fs.Rename(draft, path)
	}
	if err == nil {
		err = h.fs.SyncDir(h.dir)
	}
	if err == nil && generation == 1 {
		err = h.fs.SyncDir(filepath.Dir(filepath.Clean(h.dir)))
	}
	if err != nil {
		_, _ = h.fs.Remove(draft), h.fs.Remove(path)
	}
	return err
}

func writeFile(ctx context.Context, out vfs.File, c catalog, graph *hnsw.Index, body func(*writer) error) error {
	w := &writer{ctx: ctx, out: bufio.NewWriterSize(out, 1<<20), identity: rand.Uint32()}
	w.put(le.AppendUint32(le.AppendUint32([]byte(c.magic()), formatVersion), w.identity))
	w.align()
	if err := body(w); err != nil {
		return err
	}
	w.align()
	start := w.offset
	if err := errors.Join(gob.NewEncoder(w).Encode(c), graph.Save(w)); err != nil {
		return err
	}
	w.align()
	w.put(le.AppendUint64([]byte(c.magic()), uint64(start)))
	if w.align(); w.err != nil {
		return w.err
	}
	if err := w.out.Flush(); err != nil {
		return err
	}
	return out.Sync()
}

// writer cuts payload into checksummed sectors. It stops at its first error.
type writer struct {
	ctx      context.Context
	out      *bufio.Writer
	identity uint32
	sector   [sectorBytes]byte
	offset   int64
	err      error
}

func (w *writer) Write(p []byte) (int, error) {
	if w.put(p); w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *writer) put(p []byte) {
	for len(p) > 0 && w.err == nil {
		n := copy(w.sector[w.offset%payloadBytes:payloadBytes], p)
		if p, w.offset = p[n:], w.offset+int64(n); w.offset%payloadBytes != 0 {
			return
		}
		le.PutUint32(w.sector[payloadBytes:], checksum(w.identity, w.offset/payloadBytes-1, w.sector[:payloadBytes]))
		if w.err = w.ctx.Err(); w.err == nil {
			_, w.err = w.out.Write(w.sector[:])
		}
	}
}

var padding [payloadBytes]byte

// align pads to the start of a sector.
func (w *writer) align() {
	if used := w.offset % payloadBytes; used != 0 {
		w.put(padding[used:])
	}
}
