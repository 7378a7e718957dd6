package extsort

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
)

// A batch is the records that are sorted together in memory.
type batch struct {
	data []byte
	refs []ref
}

// A ref locates a record in a batch and carries eight bytes of its key, so that
// most comparisons need not follow it.
type ref struct {
	window uint64
	offset int
}

const refBytes = 16

func (b *batch) add(key, value []byte) {
	b.refs = append(b.refs, ref{offset: len(b.data)})
	b.data = appendRecord(b.data, key, value)
}

func (b *batch) bytes() int { return len(b.data) + refBytes*len(b.refs) }

func (b *batch) key(r ref) []byte {
	key, _, _ := cutRecord(b.data[r.offset:])
	return key
}

func (b *batch) each(visit func(key, value []byte) error) error {
	for _, r := range b.refs {
		key, value, _ := cutRecord(b.data[r.offset:])
		if err := visit(key, value); err != nil {
			return err
		}
	}
	return nil
}

// sort orders refs, whose keys agree in their first depth bytes, eight bytes at
// a time: long common prefixes are then read once, not in every comparison.
func (b *batch) sort(refs []ref, depth int) {
	exhausted := true
	for i, r := range refs {
		key := b.key(r)
		refs[i].window = window(key, depth)
		exhausted = exhausted && len(key) <= depth
	}
	if exhausted || len(refs) <= 8 {
		slices.SortFunc(refs, func(x, y ref) int {
			return cmp.Or(bytes.Compare(b.key(x), b.key(y)), cmp.Compare(x.offset, y.offset))
		})
		return
	}
	slices.SortFunc(refs, func(x, y ref) int {
		if x.window != y.window {
			return cmp.Compare(x.window, y.window)
		}
		return x.offset - y.offset
	})
	for len(refs) > 0 {
		n := 1
		for n < len(refs) && refs[n].window == refs[0].window {
			n++
		}
		if n > 1 {
			b.sort(refs[:n], depth+8)
		}
		refs = refs[n:]
	}
}

// window returns the eight bytes of key from depth on, padded with zeros.
func window(key []byte, depth int) uint64 {
	var w [8]byte
	copy(w[:], key[min(depth, len(key)):])
	return binary.BigEndian.Uint64(w[:])
}
