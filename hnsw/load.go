package hnsw

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/vector"
)

var (
	// ErrCorrupt is wrapped by Load's error when the data is damaged or cut short.
	ErrCorrupt = vfs.ErrCorrupt
	// ErrVersion is wrapped by Load's error when the format is one that it does not know.
	ErrVersion = vfs.ErrVersion
)

// Load reads an index that Save wrote. It reads no further than the index's last byte,
// in small pieces, so give it a buffered reader. Its memory grows with the data that it has
// read, whatever the data claims to hold.
func Load(r io.Reader) (*Index, error) {
	d := &decoder{r: r}
	x, h := d.header()
	for node := uint32(0); node < h.Nodes && d.err == nil; node++ {
		if g := x.graph.Load(); int(node) == g.capacity() {
			x.graph.Store(g.grown(nextCapacity(int(node), int(h.Nodes))))
		}
		d.node(x, h.Nodes)
	}
	if want := d.sum; d.uint32() != want {
		d.fail("wrong checksum")
	}
	if d.err == nil {
		d.finish(x, h)
	}
	if d.err != nil {
		return nil, d.err
	}
	return x, nil
}

// nextCapacity is total over a power of eight, so that the last step, which ends exactly
// at total, copies little.
func nextCapacity(current, total int) int {
	for total/8 > current {
		total /= 8
	}
	return total
}

// A decoder keeps its first error, and reads zeros after it.
type decoder struct {
	r       io.Reader
	offset  int64
	sum     uint32
	err     error
	buffer  []byte
	scratch walker
}

func (d *decoder) fail(format string, args ...any) {
	if d.err == nil {
		d.err = &vfs.CorruptError{File: "hnsw index", Offset: d.offset, What: fmt.Sprintf(format, args...)}
	}
}

// bytes returns the next n bytes, which last until the next read.
func (d *decoder) bytes(n int) []byte {
	d.buffer = slices.Grow(d.buffer[:0], n)[:n]
	if d.err == nil {
		got, err := io.ReadFull(d.r, d.buffer)
		d.offset, d.sum = d.offset+int64(got), crc32.Update(d.sum, castagnoli, d.buffer)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			d.fail("the data ends early")
		} else {
			d.err = err
		}
	}
	if d.err != nil {
		clear(d.buffer)
	}
	return d.buffer
}

func (d *decoder) uint32() uint32 { return le.Uint32(d.bytes(4)) }
func (d *decoder) uint64() uint64 { return le.Uint64(d.bytes(8)) }

// atMost reads a number, or fails and returns 0 if it exceeds limit.
func (d *decoder) atMost(limit int, what string) int {
	n := d.uint32()
	if n > uint32(limit) {
		d.fail("%s is %d, above %d", what, n, limit)
		return 0
	}
	return int(n)
}

func (d *decoder) header() (x *Index, h header) {
	_, _ = binary.Decode(d.bytes(binary.Size(h)), le, &h) // cannot fail at this size
	if h.Magic != magic {
		d.fail("not an hnsw index")
	}
	if d.err == nil && h.Version != formatVersion {
		d.err = fmt.Errorf("hnsw index: %w %d, want %d", ErrVersion, h.Version, formatVersion)
	}
	space := vector.Space{Dim: int(h.Dim), Metric: vector.Metric(h.Metric), Cell: vector.Cell(h.Cell)}
	x, err := New(space, Options{M: int(h.M), BuildEffort: int(h.BuildEffort), Seed: h.Seed})
	if err != nil {
		d.fail("header: %v", err)
	}
	if h.Nodes > maxNodes || h.Nodes > 0 && max(h.Entry, h.Root) >= h.Nodes {
		d.fail("header: %d nodes with entry %d and root %d", h.Nodes, h.Entry, h.Root)
	}
	return x, h
}

// node reads the next of total nodes.
func (d *decoder) node(x *Index, total uint32) {
	g := x.graph.Load()
	node, level := g.used.Add(1)-1, d.atMost(maxLevel, "a level")
	stored := d.bytes(g.size)
	square, err := d.scratch.check(g.space, stored)
	if err != nil {
		d.fail("node %d: %v", node, err)
	}
	g.place(node, level, stored, square)
	for count := d.uint64(); count > 0 && d.err == nil; count-- {
		if id := d.uint64(); x.byID[id] == nil {
			x.bind(g, id, node)
		} else {
			d.fail("id %d occurs twice", id)
		}
	}
	if !g.live(node) {
		d.fail("node %d has no id", node)
	}
	for layer := range level + 1 {
		l := g.list(node, layer)
		for b := d.bytes(4 * d.atMost(l.limit(), "a degree")); len(b) > 0; b = b[4:] {
			n := le.Uint32(b)
			if n >= total || n == node || slices.Contains(l.owned(), n) {
				d.fail("node %d has the impossible neighbour %d", node, n)
			}
			l.add(n)
		}
	}
}

// finish checks what needs every node, and readies the index for use.
func (d *decoder) finish(x *Index, h header) {
	g := x.graph.Load()
	for node := range h.Nodes {
		for layer := 1; layer <= g.level(node); layer++ {
			if slices.ContainsFunc(g.list(node, layer).owned(), func(n uint32) bool { return g.level(n) < layer }) {
				d.fail("node %d has a neighbour outside layer %d", node, layer)
				return
			}
		}
	}
	if h.Nodes > 0 {
		g.entry.Store(h.Entry)
		g.root.Store(h.Root)
		x.span(g)
	}
}
