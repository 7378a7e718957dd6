package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/record"
)

// An effect is all that a batch does to one id. It states the outcome, so an
// update holds the item's whole attributes and not a patch.
type effect struct {
	kind    OpKind
	id      record.ID
	vector  []byte
	attrs   attr.Packed
	payload []byte

	// Where the head has the id. This is not logged.
	old    place
	exists bool
}

// encodeBatch returns the log record of a batch.
func encodeBatch(position uint64, effects []effect) []byte {
	b := binary.AppendUvarint(nil, position)
	for i := range effects {
		e := &effects[i]
		b = append(b, byte(e.kind))
		if text, ok := e.id.Text(); ok {
			b = appendBytes(b, []byte(text))
		} else {
			number, _ := e.id.Int()
			b = binary.AppendUvarint(b, number)
		}
		if e.kind != OpDelete {
			b = appendBytes(b, e.attrs)
		}
		if e.kind == OpPut {
			b = appendBytes(append(b, e.vector...), e.payload)
		}
	}
	return b
}

func appendBytes(b, data []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(data))), data...)
}

// decodeBatch is the inverse of encodeBatch. The vectors share data's memory.
func decodeBatch(schema Schema, data []byte) (position uint64, effects []effect, err error) {
	d := decoder{data: data}
	position = d.uvarint()
	size := uint64(schema.Space().Size())
	for d.more() {
		e := effect{kind: OpKind(d.take(1)[0])}
		if e.kind < OpPut || e.kind > OpUpdate {
			return 0, nil, fmt.Errorf("unknown effect %d", e.kind)
		}
		if schema.TextIDs {
			e.id = record.TextID(string(d.bytes()))
		} else {
			e.id = record.IntID(d.uvarint())
		}
		if e.kind != OpDelete {
			e.attrs = d.attrs()
		}
		if e.kind == OpPut {
			e.vector, e.payload = d.take(size), ownPayload(d.bytes())
		}
		effects = append(effects, e)
	}
	return position, effects, d.err
}

// ownPayload returns a copy, which is nil if empty.
func ownPayload(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return bytes.Clone(b)
}

// A decoder reads the fields of a record. After an error they are all zero.
type decoder struct {
	data []byte
	err  error
}

var errShortRecord = errors.New("a field runs past the end of its record")

func (d *decoder) more() bool { return d.err == nil && len(d.data) > 0 }

func (d *decoder) take(n uint64) []byte {
	if d.err == nil && n > uint64(len(d.data)) {
		d.err = errShortRecord
	}
	if d.err != nil {
		return nil
	}
	b := d.data[:n:n]
	d.data = d.data[n:]
	return b
}

func (d *decoder) uvarint() uint64 {
	value, n := binary.Uvarint(d.data)
	if d.err == nil && n <= 0 {
		d.err = errShortRecord
	}
	if d.err != nil {
		return 0
	}
	d.data = d.data[n:]
	return value
}

func (d *decoder) bytes() []byte { return d.take(d.uvarint()) }

func (d *decoder) attrs() (attrs attr.Packed) {
	if b := d.bytes(); d.err == nil {
		attrs, d.err = attr.ParsePacked(b)
	}
	return attrs
}
