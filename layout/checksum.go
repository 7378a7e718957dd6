package layout

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// ChecksumBytes end every sealed run of bytes.
const ChecksumBytes = 4

// ErrChecksum means that bytes are damaged, or belong somewhere else.
var ErrChecksum = errors.New("wrong checksum")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Checksum is the CRC-32C of a file's identity, an offset in that file, and
// the bytes that lie there. So the right bytes in the wrong place fail.
type Checksum uint32

// NewChecksum returns the checksum of no bytes at an offset.
func NewChecksum(identity uint64, offset int64) Checksum {
	// By hand, because a buffer given to package crc32 escapes to the heap.
	sum := ^uint32(0)
	for _, word := range [2]uint64{identity, uint64(offset)} {
		for shift := 0; shift < 64; shift += 8 {
			sum = castagnoli[byte(sum)^byte(word>>shift)] ^ sum>>8
		}
	}
	return Checksum(^sum)
}

// Add returns the checksum with more bytes behind those so far.
func (c Checksum) Add(data []byte) Checksum {
	return Checksum(crc32.Update(uint32(c), castagnoli, data))
}

// Seal adds all but the last ChecksumBytes of data, and writes the sum there.
func (c Checksum) Seal(data []byte) {
	end := len(data) - ChecksumBytes
	binary.LittleEndian.PutUint32(data[end:], uint32(c.Add(data[:end])))
}

// Verify returns ErrChecksum unless data is as Seal left it.
func (c Checksum) Verify(data []byte) error {
	end := len(data) - ChecksumBytes
	if end < 0 || binary.LittleEndian.Uint32(data[end:]) != uint32(c.Add(data[:end])) {
		return ErrChecksum
	}
	return nil
}
