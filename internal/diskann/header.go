package diskann

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

const (
	sectorBytes = 4096
	wordBytes   = 4 // of a degree, an edge or a float32

	// An inner-product index has one dimension more than its vectors.
	maxDim       = vector.MaxDim + 1
	maxNodeBytes = wordBytes * (maxDim + 1 + layout.MaxDegree)
)

var le = binary.LittleEndian

var errDiskPQ = errors.New("it was built with --PQ_disk_bytes, so its nodes hold codes and not vectors; build an index from the original vectors instead")

// A header starts the first sector of a disk index.
type header struct {
	Rows, Columns uint32 // of the table that the other fields make
	Nodes, Dim    uint64
	Medoid        uint64
	NodeBytes     uint64
	PerSector     uint64 // 0 if a node spans sectors
	Frozen        uint64
	FrozenAt      uint64
	Reorder       uint64
	FileBytes     uint64
}

// readHeader returns a header whose sizes agree with each other and the file.
func readHeader(file io.ReaderAt, size int64) (h header, err error) {
	if size < sectorBytes {
		return h, fmt.Errorf("it has %d bytes, too few for a DiskANN disk index", size)
	}
	if err := binary.Read(io.NewSectionReader(file, 0, size), le, &h); err != nil {
		return h, err
	}
	switch {
	case h.Columns != 1 || h.Rows != 9 && h.Rows != 12:
		return h, errors.New("it does not start like a disk index of C++ DiskANN")
	case h.Rows == 12 || h.Reorder != 0:
		return h, errDiskPQ
	case h.Frozen != 0:
		return h, errors.New("it has a frozen point, as only a dynamic index does; build an index from the original vectors instead")
	case h.Nodes < 1 || h.Nodes > layout.MaxNodes:
		return h, fmt.Errorf("header: %d points, but the limits are 1 and %d", h.Nodes, uint64(layout.MaxNodes))
	case h.Dim < 1 || h.Dim > maxDim:
		return h, fmt.Errorf("header: %d dimensions, but the limits are 1 and %d", h.Dim, vector.MaxDim)
	case h.NodeBytes < h.Dim+wordBytes || h.NodeBytes > maxNodeBytes:
		return h, fmt.Errorf("header: a node of %d dimensions cannot take %d bytes", h.Dim, h.NodeBytes)
	case h.PerSector != sectorBytes/h.NodeBytes:
		return h, fmt.Errorf("header: a sector does not hold %d nodes of %d bytes", h.PerSector, h.NodeBytes)
	case h.FileBytes != h.wantedBytes():
		return h, fmt.Errorf("header: %d points take %d bytes, not %d", h.Nodes, h.wantedBytes(), h.FileBytes)
	case h.FileBytes != uint64(size):
		return h, fmt.Errorf("it has %d bytes, but its header says %d", size, h.FileBytes)
	}
	return h, nil
}

// run returns the smallest run of whole sectors that holds whole nodes.
func (h header) run() (nodes, bytes uint64) {
	return max(h.PerSector, 1), (h.NodeBytes + sectorBytes - 1) / sectorBytes * sectorBytes
}

func (h header) offset(row uint64) uint64 {
	nodes, bytes := h.run()
	return sectorBytes + row/nodes*bytes + row%nodes*h.NodeBytes
}

func (h header) wantedBytes() uint64 {
	nodes, bytes := h.run()
	return sectorBytes + (h.Nodes+nodes-1)/nodes*bytes
}

// vectorBytes returns where a node's edges start if its vector has such cells.
func (h header) vectorBytes(cell vector.Cell) int {
	return vector.Space{Dim: int(h.Dim), Cell: cell}.Size()
}

// edges appends the neighbours of a node whose vector has such cells.
func (h header) edges(dst []uint32, node []byte, cell vector.Cell) ([]uint32, error) {
	list := node[min(h.vectorBytes(cell), len(node)):]
	if len(list) < wordBytes || len(list)%wordBytes != 0 {
		return dst, fmt.Errorf("%d bytes are not %d × %s and a list of edges", len(node), h.Dim, cell)
	}
	degree, slots := le.Uint32(list), list[wordBytes:]
	if room := len(slots) / wordBytes; int64(degree) > int64(room) {
		return dst, fmt.Errorf("it has %d edges, but room for %d", degree, room)
	}
	for i := range int(degree) {
		to := le.Uint32(slots[i*wordBytes:])
		if uint64(to) >= h.Nodes {
			return dst, fmt.Errorf("it has an edge to point %d, of %d", to, h.Nodes)
		}
		dst = append(dst, to)
	}
	return dst, nil
}
