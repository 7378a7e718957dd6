package hnsw

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"slices"
)

// A saved index is a header, its nodes, and the CRC-32C of both. Numbers are little-endian,
// and nodes are numbered by their position. A node is:
//
//	uint32 level
//	the stored vector
//	uint64 count, and that many uint64 ids
//	for each layer from 0 to level: uint32 count, and that many uint32 neighbours
type header struct {
	Magic        [8]byte
	Version      uint32
	Dim          uint32
	Metric, Cell uint8
	M            uint16
	BuildEffort  uint32
	Seed         uint64
	Nodes        uint32
	Entry, Root  uint32 // all ones if there are no nodes
}

const formatVersion = 1

var (
	magic      = [8]byte{'S', 'X', 'T', 'H', 'N', 'S', 'W', 0}
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian
)

// Save writes the index, with a checksum and without any removed vector. Writers wait
// until it returns, and searches do not.
func (x *Index) Save(w io.Writer) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	x.sweep()
	g := x.graph.Load()
	h, numbers := x.header(g)

	sum := crc32.New(castagnoli)
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	if err := binary.Write(out, le, h); err != nil {
		return err
	}
	var record []byte
	for node := range g.used.Load() {
		if g.live(node) {
			record = g.appendNode(record[:0], node, numbers)
			if _, err := out.Write(record); err != nil {
				return err
			}
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return binary.Write(w, le, sum.Sum32())
}

// header also returns the number that each live slot is saved under.
func (x *Index) header(g *graph) (h header, numbers []uint32) {
	h = header{
		Magic: magic, Version: formatVersion,
		Dim: uint32(g.space.Dim), Metric: uint8(g.space.Metric), Cell: uint8(g.space.Cell),
		M: uint16(x.options.M), BuildEffort: uint32(x.options.BuildEffort), Seed: x.options.Seed,
		Entry: noNode, Root: noNode,
	}
	numbers = make([]uint32, g.used.Load())
	for node := range g.used.Load() {
		if numbers[node] = h.Nodes; g.live(node) {
			h.Nodes++
		}
	}
	if h.Nodes > 0 {
		h.Entry, h.Root = numbers[g.entry.Load()], numbers[g.root.Load()]
	}
	return h, numbers
}

func (g *graph) appendNode(b []byte, node uint32, numbers []uint32) []byte {
	b = le.AppendUint32(b, uint32(g.level(node)))
	b = append(b, g.vector(node)...)
	var ids []uint64
	for it := g.items[node].Load(); it != nil; it = it.next.Load() {
		ids = append(ids, it.id)
	}
	b = le.AppendUint64(b, uint64(len(ids)))
	for _, id := range slices.Backward(ids) { // in the order that they were bound
		b = le.AppendUint64(b, id)
	}
	for layer := range g.level(node) + 1 {
		neighbours := g.list(node, layer).owned()
		b = le.AppendUint32(b, uint32(len(neighbours)))
		for _, n := range neighbours {
			b = le.AppendUint32(b, numbers[n])
		}
	}
	return b
}
