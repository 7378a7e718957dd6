package baseline

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"unsafe"

	"github.com/sextant/sextant/internal/vfs"
)

// A baseline's memory is saved as arrays in the machine's byte order, each with
// a header of its uint64 length and CRC32C, and padded to eight bytes. These
// files only spare a benchmark a rebuild: they are no format to keep.
const arrayHeader = 16

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func saveArrays(path string, arrays ...[]byte) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	for _, array := range arrays {
		header := binary.LittleEndian.AppendUint64(nil, uint64(len(array)))
		header = binary.LittleEndian.AppendUint64(header, uint64(crc32.Checksum(array, castagnoli)))
		for _, part := range [][]byte{header, array, make([]byte, -len(array)&7)} {
			if _, err := f.Write(part); err != nil {
				return errors.Join(err, f.Close())
			}
		}
	}
	return f.Close()
}

// loadArrays returns the n arrays of a file, each aligned to eight bytes.
func loadArrays(path string, n int) ([][]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	arrays, offset := make([][]byte, n), 0
	for i := range arrays {
		rest := data[min(offset, len(data)):]
		if len(rest) < arrayHeader || binary.LittleEndian.Uint64(rest) > uint64(len(rest)-arrayHeader) {
			return nil, &vfs.CorruptError{File: path, Offset: int64(offset), What: "an array is cut short"}
		}
		arrays[i] = rest[arrayHeader:][:binary.LittleEndian.Uint64(rest)]
		if uint64(crc32.Checksum(arrays[i], castagnoli)) != binary.LittleEndian.Uint64(rest[8:]) {
			return nil, &vfs.CorruptError{File: path, Offset: int64(offset), What: "an array fails its checksum"}
		}
		offset += arrayHeader + (len(arrays[i])+7)&^7
	}
	return arrays, nil
}

type plain interface{ float32 | uint32 | split }

func bytesOf[T plain](s []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(*new(T))))
}

func viewOf[T plain](b []byte) []T {
	if len(b) == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&b[0])), len(b)/int(unsafe.Sizeof(*new(T))))
}
