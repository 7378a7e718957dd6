package inspect

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/sextant/sextant/internal/segment"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/wal"
	"github.com/sextant/sextant/layout"
	"github.com/sextant/sextant/pagecache"
)

// A Sector is 4 KiB of a graph file.
type Sector struct {
	File   string `json:"file"`
	Sector int64  `json:"sector"`
	Offset int64  `json:"offset"`
	Part   string `json:"part"` // what it belongs to, for people
	// Damage is empty if the checksum of the header or the whole block is right.
	// If not, Fields say what the bytes would mean.
	Damage string  `json:"damage,omitempty"`
	Fields []Field `json:"fields"` // end to end
}

// A Field is the bytes of one value that lie in a sector.
type Field struct {
	Offset int64  `json:"offset"` // in the file
	Name   string `json:"name"`
	Value  string `json:"value,omitempty"` // of the whole field, for people
	Bytes  Hex    `json:"hex"`
}

// Hex is bytes that JSON shows in hexadecimal.
type Hex []byte

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// ReadSector decodes a sector of the segment with a name, or without one, of the
// largest. It needs only the manifest, so it works on an index that cannot open.
func ReadSector(dir, name string, number int64) (*Sector, error) {
	m, err := wal.ReadManifest(vfs.OS, dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not an index: %w", dir, err)
	} else if m == nil { // one sound copy is enough
		return nil, err
	}
	slices.SortStableFunc(m.Segments, func(a, b wal.Segment) int { return cmp.Compare(b.Nodes, a.Nodes) })
	var names []string
	for _, s := range m.Segments {
		names = append(names, fmt.Sprintf("%06d", s.Graph.Number))
	}
	i, err := pickSegment(names, name)
	if err != nil {
		return nil, err
	}
	cache, err := pagecache.New(pagecache.Options{})
	if err != nil {
		return nil, err
	}
	prefix := filepath.Join(dir, names[i])
	r := sectorReader{textIDs: m.TextIDs}
	r.header, err = segment.FindHeader(vfs.OS, cache, prefix, m.Segments[i].Graph.Identity, func(err error) { r.headerErr = err })
	if err != nil {
		r.headerErr = err
	}
	if err := cache.Close(); err != nil {
		return nil, err
	}
	if r.file, err = vfs.OS.Open(segment.Files(prefix)[0]); err != nil {
		return nil, err
	}
	s, err := r.read(number)
	return s, errors.Join(err, r.file.Close())
}

type sectorReader struct {
	file      vfs.File
	header    layout.Header // zero if both copies are damaged
	headerErr error         // of the first copy
	textIDs   bool
}

func (r *sectorReader) read(number int64) (*Sector, error) {
	size, err := r.file.Size()
	if err != nil {
		return nil, err
	}
	var wanted int64
	if r.header.Nodes > 0 {
		wanted = r.header.FileBytes()
	}
	if last := (max(size, wanted) - 1) / layout.SectorBytes; number < 0 || number > last {
		return nil, fmt.Errorf("the sectors of %s are 0 to %d", r.file.Name(), last)
	}
	s := &Sector{File: r.file.Name(), Sector: number, Offset: number * layout.SectorBytes, Fields: []Field{}}
	if number > 0 && s.Offset < wanted {
		return s, r.readBlock(s)
	}
	data, present, err := r.readAt(s.Offset, layout.SectorBytes)
	spans := []span{{layout.SectorBytes, "unknown", ""}}
	switch s.Part, s.Damage = "unknown", "both copies of the header are unreadable"; {
	case number == 0:
		s.Part, s.Damage, spans = "the header", describeDamage(r.headerErr), headerSpans(data)
	case wanted > 0:
		s.Damage = "the file should have ended before this sector"
	}
	s.cut(spans, s.Offset, data[:present])
	return s, err
}

func (r *sectorReader) readBlock(s *Sector) error {
	h := &r.header
	number := uint32((s.Offset - h.Offset(0)) / int64(h.BlockBytes))
	start := h.Offset(number)
	data, present, err := r.readAt(start, h.BlockBytes)
	if err != nil {
		return err
	}
	block := h.Block(number, data)
	s.Part = fmt.Sprintf("sector %d of %d in block %d, which holds nodes %d to %d",
		(s.Offset-start)/layout.SectorBytes+1, h.BlockBytes/layout.SectorBytes, number, block.First, block.First+uint32(block.Len-1))
	if present < len(data) {
		s.Damage = fmt.Sprintf("the file is cut short, and has %d of the block's %d bytes", present, len(data))
	} else if h.Verify(start, data) != nil {
		s.Damage = "the block has the wrong checksum"
		if allZero(data[s.Offset-start:][:layout.SectorBytes]) {
			s.Damage += ", and this sector is all zeros"
		}
	}
	s.cut(blockSpans(h, &block, data, r.textIDs), start, data[:present])
	return nil
}

// readAt fills with zeros what lies past the end of the file.
func (r *sectorReader) readAt(offset int64, size int) (data []byte, present int, err error) {
	data = make([]byte, size)
	if present, err = r.file.ReadAt(data, offset); errors.Is(err, io.EOF) {
		err = nil
	}
	return data, present, err
}

// cut keeps what lies in the sector, of spans that describe data from start on.
func (s *Sector) cut(spans []span, start int64, data []byte) {
	at, end := start, min(s.Offset+layout.SectorBytes, start+int64(len(data)))
	for _, span := range spans {
		from, to := max(at, s.Offset), min(at+int64(span.size), end)
		if from > at {
			span.name += " (continued)"
		}
		if from < to {
			s.Fields = append(s.Fields, Field{from, span.name, span.value, data[from-start : to-start]})
		}
		at += int64(span.size)
	}
}

func describeDamage(err error) string {
	if damage, ok := errors.AsType[*vfs.CorruptError](err); ok {
		return damage.What
	} else if err != nil {
		return err.Error()
	}
	return ""
}

func allZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}
