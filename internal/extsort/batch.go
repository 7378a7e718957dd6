package extsort

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// A batch is the records that are sorted together in memory.
type batch struct {
	data        []byte
	refs, spare []ref
}

// A ref locates a record in a batch, and carries eight bytes of its key.
type ref struct {
	window uint64
	offset int
}

const (
	refBytes = 2 * 16 // with its place in spare
	fewRefs  = 24     // up to here, comparing keys beats counting digits
)

func (b *batch) add(key, value []byte) {
	b.refs = append(b.refs, ref{offset: len(b.data)})
	b.data = appendRecord(b.data, key, value)
}

func (b *batch) bytes() int { return len(b.data) + refBytes*len(b.refs) }

func (b *batch) reset() { b.data, b.refs = b.data[:0], b.refs[:0] }

func (b *batch) key(r ref) []byte {
	key, _, _ := cutRecord(b.data[r.offset:])
	return key
}

// each sorts the records and visits them.
func (b *batch) each(visit func(key, value []byte) error) error {
	b.spare = slices.Grow(b.spare[:0], len(b.refs))
	b.sort(b.refs, 0)
	for _, r := range b.refs {
		key, value, _ := cutRecord(b.data[r.offset:])
		if err := visit(key, value); err != nil {
			return err
		}
	}
	return nil
}

// sort stably orders refs whose keys agree in their first depth bytes. It takes
// a window at a time, so a common prefix is read once, not in each comparison.
func (b *batch) sort(refs []ref, depth int) {
	if len(refs) <= fewRefs {
		slices.SortStableFunc(refs, func(x, y ref) int { return bytes.Compare(b.key(x), b.key(y)) })
		return
	}
	var differing uint64
	for i, r := range refs {
		refs[i].window = window(b.key(r)[depth:])
		differing |= refs[i].window ^ refs[0].window
	}
	for shift := 0; shift < 64; shift += 8 {
		if byte(differing>>shift) != 0 {
			sortByDigit(refs, b.spare[:len(refs)], shift)
		}
	}
	for len(refs) > 0 {
		n := 1
		for n < len(refs) && refs[n].window == refs[0].window {
			n++
		}
		if n > 1 && byte(refs[0].window) > windowBytes {
			b.sort(refs[:n], depth+windowBytes)
		}
		refs = refs[n:]
	}
}

const windowBytes = 7

// window returns a number that sorts as the start of key does: seven bytes,
// padded with zeros, and then the key's length, or 8 if it goes on.
func window(key []byte) uint64 {
	if len(key) > windowBytes {
		return binary.BigEndian.Uint64(key)&^0xff | (windowBytes + 1)
	}
	w := uint64(len(key))
	for i, c := range key {
		w |= uint64(c) << (56 - 8*i)
	}
	return w
}

// sortByDigit is one stable pass of a radix sort.
func sortByDigit(refs, spare []ref, shift int) {
	var next [256]int
	for _, r := range refs {
		next[byte(r.window>>shift)]++
	}
	start := 0
	for digit, count := range next {
		next[digit], start = start, start+count
	}
	for _, r := range refs {
		digit := byte(r.window >> shift)
		spare[next[digit]] = r
		next[digit]++
	}
	copy(refs, spare)
}
