package hybrid

import (
	"bufio"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/internal/blockfile"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/pagecache"
)

// A file is a run of sectors, each a payload and then its CRC32C, seeded with the
// file's identity and the sector's number. Offsets count payload bytes only.
//
//	first sector  magic, uint32 version, uint32 identity
//	body          vectors and lists
//	catalog       a gob that describes the body, then the graph of centroids
//	last sector   magic, uint64 offset of the catalog
const (
	sectorBytes   = pagecache.SectorBytes
	payloadBytes  = sectorBytes - crc32.Size
	formatVersion = 1

	indexMagic = "SXHNSWIF"
	spannMagic = "SX-SPANN"
	magicBytes = 8

	streamSectors = 64 // read at a time by a stream
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(identity uint32, sector int64, payload []byte) uint32 {
	return crc32.Update(identity^uint32(sector), castagnoli, payload)
}

// A catalog describes the body of one kind of file.
type catalog interface {
	magic() string
	// check says what is wrong with a catalog just read, if anything is.
	check(bodyEnd int64, graph *hnsw.Index) error
}

// file is an open index file.
type file struct {
	*pagecache.File
	identity uint32
}

// openBody opens a file whose catalog the caller has already.
func openBody(fsys vfs.FS, cache *pagecache.Cache, path, magic string) (f *file, err error) {
	if cache == nil {
		return nil, errors.New("an index needs a pagecache.Cache to read through")
	}
	f = new(file)
	if f.File, err = blockfile.Open(fsys, cache, path, f.verify); err != nil {
		return nil, err
	}
	if err := f.readHeader(magic); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// openFile fills in the catalog and returns the file with its graph.
func openFile(fsys vfs.FS, cache *pagecache.Cache, path string, c catalog) (*file, *hnsw.Index, error) {
	f, err := openBody(fsys, cache, path, c.magic())
	if err != nil {
		return nil, nil, err
	}
	graph, err := f.readCatalog(c)
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	return f, graph, nil
}

func (f *file) readCatalog(c catalog) (*hnsw.Index, error) {
	last := (f.Size()/sectorBytes - 1) * payloadBytes
	var trailer [magicBytes + 8]byte
	if _, err := io.ReadFull(f.stream(last), trailer[:]); err != nil {
		return nil, err
	}
	start := int64(le.Uint64(trailer[magicBytes:]))
	if string(trailer[:magicBytes]) != c.magic() || start < payloadBytes || start >= last {
		return nil, f.corrupt(last, "the file is cut short")
	}
	in := f.stream(start)
	graph, err := decodeCatalog(bufio.NewReader(in), c, start)
	switch {
	case err != nil && in.err != nil:
		return nil, in.err
	case err != nil:
		return nil, f.corrupt(start, "catalog: "+err.Error())
	}
	return graph, nil
}

func decodeCatalog(in *bufio.Reader, c catalog, bodyEnd int64) (*hnsw.Index, error) {
	if err := gob.NewDecoder(in).Decode(c); err != nil {
		return nil, err
	}
	graph, err := hnsw.Load(in)
	if err != nil {
		return nil, err
	}
	return graph, c.check(bodyEnd, graph)
}

func (f *file) readHeader(magic string) error {
	if f.Size() < 3*sectorBytes || f.Size()%sectorBytes != 0 {
		return f.corrupt(0, fmt.Sprintf("a length of %d bytes is not that of an index", f.Size()))
	}
	header := make([]byte, sectorBytes)
	if _, err := f.ReadAt(header, 0); err != nil {
		return err
	}
	f.identity = le.Uint32(header[magicBytes+4:])
	if err := f.verify(0, header); err != nil {
		return err
	}
	if found := string(header[:magicBytes]); found != magic {
		return fmt.Errorf("%s is another kind of index: it starts with %q, not %q", f.Name(), found, magic)
	}
	if version := le.Uint32(header[magicBytes:]); version != formatVersion {
		return fmt.Errorf("%s: %w %d", f.Name(), ErrVersion, version)
	}
	return nil
}

func (f *file) verify(position int64, sectors []byte) error {
	for ; len(sectors) > 0; position, sectors = position+sectorBytes, sectors[sectorBytes:] {
		if checksum(f.identity, position/sectorBytes, sectors[:payloadBytes]) != le.Uint32(sectors[payloadBytes:]) {
			return &vfs.CorruptError{File: f.Name(), Offset: position, What: "checksum mismatch"}
		}
	}
	return nil
}

func (f *file) corrupt(offset int64, what string) error {
	return &vfs.CorruptError{File: f.Name(), Offset: offset/payloadBytes*sectorBytes + offset%payloadBytes, What: what}
}

// stream reads payload in order, past the cache.
type stream struct {
	file    *file
	offset  int64
	buffer  []byte
	sectors []byte // verified; the first holds offset
	err     error
}

func (f *file) stream(offset int64) *stream { return &stream{file: f, offset: offset} }

func (s *stream) Read(p []byte) (int, error) {
	if len(s.sectors) == 0 && s.err == nil {
		s.err = s.fill()
	}
	if s.err != nil {
		return 0, s.err
	}
	n := copy(p, s.sectors[s.offset%payloadBytes:payloadBytes])
	if s.offset += int64(n); n > 0 && s.offset%payloadBytes == 0 {
		s.sectors = s.sectors[sectorBytes:]
	}
	return n, nil
}

func (s *stream) fill() error {
	position := s.offset / payloadBytes * sectorBytes
	if position >= s.file.Size() {
		return s.file.corrupt(s.offset, "the file ends early")
	}
	if s.buffer == nil {
		s.buffer = make([]byte, streamSectors*sectorBytes)
	}
	s.sectors = s.buffer[:min(int64(len(s.buffer)), s.file.Size()-position)]
	if _, err := s.file.ReadAt(s.sectors, position); err != nil {
		return fmt.Errorf("read %s at byte %d: %w", s.file.Name(), position, err)
	}
	return s.file.verify(position, s.sectors)
}
