package inspect

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/vector"
)

// A span names a run of bytes of a graph file. docs/format.md specifies them.
type span struct {
	size        int
	name, value string
}

const labelBytes = 8

var le = binary.LittleEndian

// headerSpans decodes any bytes as a header.
func headerSpans(sector []byte) []span {
	return seal([]span{
		{8, "magic", fmt.Sprintf("%+q", sector[:8])},
		{4, "version", fmt.Sprint(le.Uint32(sector[8:]))},
		{4, "dimensions", fmt.Sprint(le.Uint32(sector[12:]))},
		{8, "identity", fmt.Sprint(le.Uint64(sector[16:]))},
		{8, "nodes", fmt.Sprint(le.Uint64(sector[24:]))},
		{4, "bytes of a block", fmt.Sprint(le.Uint32(sector[32:]))},
		{4, "nodes in a block", fmt.Sprint(le.Uint32(sector[36:]))},
		{2, "room for edges", fmt.Sprint(le.Uint16(sector[40:]))},
		{1, "bytes of an edge", fmt.Sprint(sector[42])},
		{1, "metric", vector.Metric(sector[43]).String()},
		{1, "cell", vector.Cell(sector[44]).String()},
	}, sector)
}

// blockSpans decodes any bytes as a block.
func blockSpans(h *layout.Header, block *layout.Block, data []byte, textIDs bool) (spans []span) {
	section := func(name string, size int, value func(i int) string) {
		for i := range block.Len {
			spans = append(spans, span{size, fmt.Sprintf("node %d %s", block.First+uint32(i), name), value(i)})
		}
		spans = append(spans, span{(h.PerBlock - block.Len) * size, "empty slots", ""})
	}
	label := "id"
	if textIDs {
		label = "hash of id"
	}
	section("vector", h.Size(), func(i int) string { return Numbers(h.Decode(nil, block.Vector(i))) })
	section(label, labelBytes, func(i int) string { return fmt.Sprint(block.Label(i)) })
	section("edges", h.RecordBytes()-h.Size()-labelBytes, func(i int) string {
		edges, err := block.Neighbours(nil, i)
		if err != nil {
			return "impossible: " + err.Error()
		}
		return fmt.Sprint(len(edges), ": ", edges)
	})
	return seal(spans, data)
}

// seal adds the padding and the checksum that end data.
func seal(spans []span, data []byte) []span {
	end := len(data) - layout.ChecksumBytes
	padding := end
	for _, s := range spans {
		padding -= s.size
	}
	return append(spans, span{padding, "padding", ""}, span{layout.ChecksumBytes, "checksum", fmt.Sprintf("%#08x", le.Uint32(data[end:]))})
}

// Numbers shows the start of a vector.
func Numbers(v []float32) string {
	const shown = 6
	var parts []string
	for _, x := range v[:min(len(v), shown)] {
		parts = append(parts, fmt.Sprintf("%.4g", x))
	}
	if len(v) > shown {
		parts = append(parts, "...")
	}
	return "[" + strings.Join(parts, " ") + "]"
}
