package attr

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/sextant/sextant/internal/table"
	"github.com/sextant/sextant/record"
)

var (
	le = binary.LittleEndian
	be = binary.BigEndian

	errMalformed = errors.New("the attributes are malformed")
)

// AppendAttrs appends the encoding of attrs, null values included.
func AppendAttrs(dst []byte, attrs record.Attrs) []byte { return appendAttrs(dst, attrs, true) }

// DecodeAttrs reads all of what [AppendAttrs] wrote. Empty data gives nil.
func DecodeAttrs(data []byte) (record.Attrs, error) {
	if len(data) == 0 {
		return nil, nil
	}
	attrs := record.Attrs{}
	err := eachAttr(data, func(name []byte, v record.Value) error {
		attrs[string(name)] = v
		return nil
	})
	return attrs, err
}

func appendAttrs(dst []byte, attrs record.Attrs, keepNulls bool) []byte {
	names := make([]string, 0, 16)
	for name, v := range attrs {
		if keepNulls || !v.IsNull() {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	for _, name := range names {
		dst = appendValue(table.AppendString(dst, name), attrs[name])
	}
	return dst
}

func appendValue(dst []byte, v record.Value) []byte {
	dst = append(dst, byte(v.Kind()))
	switch v.Kind() {
	case record.KindInt:
		n, _ := v.Int()
		return binary.AppendVarint(dst, n)
	case record.KindFloat:
		x, _ := v.Float()
		return le.AppendUint64(dst, math.Float64bits(x))
	case record.KindBool:
		if b, _ := v.Bool(); b {
			return append(dst, 1)
		}
		return append(dst, 0)
	case record.KindText:
		text, _ := v.Text()
		return table.AppendString(dst, text)
	case record.KindList:
		list, _ := v.List()
		dst = binary.AppendUvarint(dst, uint64(len(list)))
		for _, text := range list {
			dst = table.AppendString(dst, text)
		}
	}
	return dst
}

func eachAttr(data []byte, visit func(name []byte, v record.Value) error) error {
	for d := (table.Decoder{Rest: data}); len(d.Rest) > 0; {
		name, v := d.Bytes(), takeValue(&d)
		if d.Failed() {
			return errMalformed
		}
		if err := visit(name, v); err != nil {
			return err
		}
	}
	return nil
}

func takeValue(d *table.Decoder) record.Value {
	switch d.Uvarint() {
	case uint64(record.KindNull):
	case uint64(record.KindInt):
		zigzag := d.Uvarint()
		return record.Int(int64(zigzag>>1) ^ -int64(zigzag&1))
	case uint64(record.KindFloat):
		if b := d.Take(8); b != nil {
			return record.Float(math.Float64frombits(le.Uint64(b)))
		}
	case uint64(record.KindBool):
		return record.Bool(d.Uvarint() != 0)
	case uint64(record.KindText):
		return record.Text(string(d.Bytes()))
	case uint64(record.KindList):
		var list []string
		for n := d.Uvarint(); n > 0 && !d.Failed(); n-- {
			list = append(list, string(d.Bytes()))
		}
		return record.List(list...)
	default:
		d.Fail()
	}
	return record.Value{}
}
