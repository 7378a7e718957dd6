package diskann

import (
	"errors"
	"fmt"
	"math"

	"github.com/sextant/sextant/internal/simd"
	"github.com/sextant/sextant/vector"
)

// sampleNodes is how many nodes are read to tell the cell and the metric.
const sampleNodes = 64

// settleSpace finds what DiskANN leaves unrecorded, or checks what the user says.
func (x *Index) settleSpace(o Options) error {
	sample := make([][]byte, min(sampleNodes, x.header.Nodes))
	for i := range sample {
		sample[i] = make([]byte, x.header.NodeBytes)
		row := uint64(i) * x.header.Nodes / uint64(len(sample))
		if _, err := x.graph.ReadAt(sample[i], int64(x.header.offset(row))); err != nil {
			return err
		}
	}
	cell, err := x.header.chooseCell(sample, o.Cell)
	if err != nil {
		return err
	}
	x.stored = vector.Space{Dim: int(x.header.Dim), Cell: cell}
	x.Space = x.stored
	if x.Space.Metric, err = x.chooseMetric(sample, o.Metric); err != nil {
		return err
	}
	if x.Space.Metric == vector.Dot {
		x.Space.Dim--
	}
	return x.Space.Validate()
}

// chooseCell goes by which width of cell leaves a list of edges behind each
// vector. Nothing in the file tells int8 from uint8.
func (h header) chooseCell(sample [][]byte, given *vector.Cell) (vector.Cell, error) {
	asFloats, asBytes := h.fit(sample, vector.Float32), h.fit(sample, vector.Uint8)
	switch {
	case asFloats != nil && asBytes != nil:
		return 0, fmt.Errorf("its nodes are damaged: read as float32, %w; read as bytes, %w", asFloats, asBytes)
	case given == nil && asBytes != nil:
		return vector.Float32, nil
	case given == nil && asFloats != nil:
		return 0, errors.New("its vectors are bytes, and DiskANN does not record their sign; pass --cell int8 or --cell uint8, as its --data_type was")
	case given == nil:
		return 0, errors.New("DiskANN does not record the type of its vectors; pass --cell float32, int8 or uint8, as its --data_type was")
	case *given != vector.Float32 && *given != vector.Int8 && *given != vector.Uint8:
		return 0, fmt.Errorf("DiskANN stores float32, int8 or uint8, not %s", *given)
	}
	if err := h.fit(sample, *given); err != nil {
		return 0, fmt.Errorf("its vectors are not %s: %w", *given, err)
	}
	return *given, nil
}

func (h header) fit(sample [][]byte, cell vector.Cell) (err error) {
	var edges []uint32
	linked := h.Nodes == 1
	for _, node := range sample {
		if edges, err = h.edges(edges[:0], node, cell); err != nil {
			return fmt.Errorf("a node is impossible (%w)", err)
		}
		linked = linked || len(edges) > 0
	}
	if !linked {
		return errors.New("no node has an edge")
	}
	return nil
}

// chooseMetric goes by how DiskANN prepares vectors. For cosine it normalises
// them. For inner products it also leaves a file, from which x.scale comes.
func (x *Index) chooseMetric(sample [][]byte, given *vector.Metric) (vector.Metric, error) {
	metric, unit := vector.L2, x.allUnit(sample)
	if given != nil {
		metric = *given
	} else if x.scale > 0 {
		metric = vector.Dot
	}
	switch {
	case metric == vector.Hamming:
		return 0, errors.New("DiskANN has no hamming metric")
	case x.scale > 0 && metric != vector.Dot:
		return 0, fmt.Errorf("the file *%s beside it shows that its metric is dot, not %s", normSuffix, metric)
	case x.scale == 0 && metric == vector.Dot:
		return 0, fmt.Errorf("an inner-product index has a file *%s beside it, and this has none", normSuffix)
	case metric != vector.L2 && !unit:
		return 0, fmt.Errorf("its vectors do not have length 1, so DiskANN did not build it for the %s metric", metric)
	case metric == vector.L2 && unit && given == nil:
		x.Notes = append(x.Notes, "the vectors have length 1; they are imported under l2, and --metric cosine gives the same order")
	}
	return metric, nil
}

func (x *Index) allUnit(sample [][]byte) bool {
	var v []float32
	for _, node := range sample {
		v = x.stored.Decode(v[:0], node[:x.stored.Size()])
		if !(math.Abs(float64(simd.Dot(v, v))-1) < 0.01) {
			return false
		}
	}
	return x.stored.Cell == vector.Float32
}

// decode appends a node's vector as it was given to DiskANN, or for cosine,
// normalised.
func (x *Index) decode(dst []float32, node []byte) []float32 {
	dst = x.stored.Decode(dst, node[:x.stored.Size()])
	if x.Space.Metric != vector.Dot {
		return dst
	}
	dst = dst[:len(dst)-1] // the last dimension only brings the length to 1
	for i := range dst {
		dst[i] *= x.scale
	}
	return dst
}
