package vamana

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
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

// A saved graph is little-endian 32-bit words: savedHeader, the entries, each
// node's count and slots, and the CRC-32C of all that. A deleted node's count
// is all ones.
type savedHeader struct {
	Magic                                               [8]byte
	Version, Nodes, Degree, BuildEffort, Alpha, Entries uint32
}

var savedMagic = [8]byte{'S', 'X', 'V', 'A', 'M', 'A', 'N', 'A'}

const savedVersion = 1

// Save writes the graph, without the vectors.
func (x *Index) Save(w io.Writer) error {
	x.mu.RLock()
	defer x.mu.RUnlock()
	buffer, err := binary.Append(nil, binary.LittleEndian, savedHeader{
		savedMagic, savedVersion, uint32(x.graph.Len()), uint32(x.options.Degree),
		uint32(x.options.BuildEffort), math.Float32bits(x.options.Alpha), uint32(len(x.entries)),
	})
	if err != nil {
		return err
	}
	appendWords := func(words ...uint32) {
		for _, word := range words {
			buffer = binary.LittleEndian.AppendUint32(buffer, word)
		}
	}
	sum := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	flush := func() error {
		_, err := io.MultiWriter(sum, w).Write(buffer)
		buffer = buffer[:0]
		return err
	}
	appendWords(x.entries...)
	for node := range uint32(x.graph.Len()) {
		slots := x.graph.slots(node)
		count := slots[0]
		if x.deleted.Test(uint(node)) {
			count = none
		}
		appendWords(count)
		appendWords(slots[1:]...)
		if len(buffer) > 64<<10 {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if err := flush(); err != nil {
		return err
	}
	appendWords(sum.Sum32())
	return flush()
}

// Load reads a graph that Save wrote. m holds the vectors of all its nodes,
// deleted ones too.
func Load(r io.Reader, m vector.Matrix) (*Index, error) {
	sum := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	r = io.TeeReader(r, sum)
	var h savedHeader
	if err := binary.Read(r, binary.LittleEndian, &h); err != nil {
		return nil, damaged(err)
	}
	switch {
	case h.Magic != savedMagic || h.Entries > entryCount || h.Degree > MaxDegree:
		return nil, damaged(errors.New("bad header"))
	case h.Version != savedVersion:
		return nil, fmt.Errorf("saved graph: %w %d", ErrVersion, h.Version)
	}
	options := &Options{Degree: int(h.Degree), BuildEffort: int(h.BuildEffort), Alpha: math.Float32frombits(h.Alpha)}
	if _, err := options.resolve(vector.Matrix{Space: vector.Space{Dim: 1}}); err != nil {
		return nil, damaged(errors.New("bad options"))
	}
	x, err := newIndex(m, options)
	if err != nil {
		return nil, err
	}
	if int(h.Nodes) != m.Len() {
		return nil, damaged(fmt.Errorf("it has %d nodes, but there are %d vectors", h.Nodes, m.Len()))
	}
	x.entries, x.strays = make([]uint32, h.Entries), true
	for _, words := range slices.Insert(slices.Collect(slices.Chunk(x.graph.words, 16<<10)), 0, x.entries) {
		if err := binary.Read(r, binary.LittleEndian, words); err != nil {
			return nil, damaged(err)
		}
	}
	want, got := sum.Sum32(), uint32(0)
	if err := binary.Read(r, binary.LittleEndian, &got); err != nil {
		return nil, damaged(err)
	}
	if got != want {
		return nil, damaged(errors.New("wrong checksum"))
	}
	if err := x.adoptSaved(); err != nil {
		return nil, damaged(err)
	}
	return x, nil
}

// adoptSaved notes the deleted nodes, and checks that every edge is sound.
func (x *Index) adoptSaved() error {
	outside := func(node uint32) bool { return int(node) >= x.graph.Len() }
	for node := range uint32(x.graph.Len()) {
		slots := x.graph.slots(node)
		if slots[0] == none {
			x.deleted.Set(uint(node))
			slots[0] = 0
		}
		if int(slots[0]) > x.graph.Degree() || slices.ContainsFunc(x.graph.Neighbours(node), outside) {
			return fmt.Errorf("node %d has bad edges", node)
		}
	}
	if slices.ContainsFunc(x.entries, outside) {
		return errors.New("bad entry point")
	}
	return nil
}

func damaged(cause error) error { return fmt.Errorf("saved graph: %w: %w", ErrCorrupt, cause) }
