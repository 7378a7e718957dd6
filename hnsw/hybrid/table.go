package hybrid

import (
	"io"
)

// table is one vector for each node. The saved ones lie in pages: a sector that
// holds several, or the fewest sectors that hold one.
type table struct {
	start     int64
	rowBytes  int
	pageRows  int
	pageBytes int
	saved     int
	fresh     [][]byte // the nodes from saved on
}

func newTable(start int64, rowBytes, saved int) table {
	sectors := (rowBytes + payloadBytes - 1) / payloadBytes
	return table{start: start, rowBytes: rowBytes, pageRows: max(1, payloadBytes/rowBytes), pageBytes: sectors * payloadBytes, saved: saved}
}

// end returns the offset after the last page.
func (t *table) end() int64 {
	return t.start + int64((t.saved+t.pageRows-1)/t.pageRows)*int64(t.pageBytes)
}

// page returns the rows of the page that holds a saved node, named by the first.
func (t *table) page(node uint32) extent {
	page := int(node) / t.pageRows
	first, start := page*t.pageRows, t.start+int64(page)*int64(t.pageBytes)
	return extent{start, start + int64(min(t.pageRows, t.saved-first)*t.rowBytes), uint32(first)}
}

// copyTo writes the rows of the nodes that stay as a new table, from a sector's start.
func (t *table) copyTo(w *writer, from *file, stays func(node uint32) bool) error {
	written := 0
	write := func(node int, row []byte) {
		if stays(uint32(node)) {
			w.put(row)
			if written++; written%t.pageRows == 0 {
				w.align()
			}
		}
	}
	in, page := from.stream(t.start), make([]byte, t.pageBytes)
	for node := 0; node < t.saved && w.err == nil; node++ {
		if node%t.pageRows == 0 {
			if _, err := io.ReadFull(in, page); err != nil {
				return err
			}
		}
		write(node, page[node%t.pageRows*t.rowBytes:][:t.rowBytes])
	}
	for i, row := range t.fresh {
		write(t.saved+i, row)
	}
	w.align()
	return w.err
}
