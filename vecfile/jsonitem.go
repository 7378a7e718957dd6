package vecfile

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/sextant/sextant/internal/jsonscan"
	"github.com/sextant/sextant/record"
	"github.com/sextant/sextant/vector"
)

// maxNesting limits how deep objects lie within an item.
const maxNesting = 16

var (
	// envelopes are the objects in which other engines keep an item's attributes.
	envelopes  = []string{"metadata", "payload"}
	tensorCell = regexp.MustCompile(`^"tensor(?:<(\w+)>)?\(`)
)

func memberNames(members []jsonscan.Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}

func memberValue(members []jsonscan.Member, name string) []byte {
	if i := slices.IndexFunc(members, func(m jsonscan.Member) bool { return m.Name == name }); i >= 0 {
		return members[i].Value
	}
	return nil
}

func hasPrefix(value []byte, prefix string) bool { return bytes.HasPrefix(value, []byte(prefix)) }

// setObject fills in the row from the object in d.value.
func (d *jsonDecoder) setObject(r *row) (err error) {
	if d.members, err = jsonscan.Object(d.members[:0], d.value); err != nil {
		return firstCause(d.value, err)
	}
	members, err := openVespa(d.members)
	if err != nil {
		return err
	}
	names := memberNames(members)
	id, err := d.opts.findID(names)
	if err != nil {
		return err
	}
	vec, err := d.findVector(members, names)
	if err != nil {
		return err
	}
	for i, m := range members {
		switch {
		case i == id && d.opts.IDs != RowIDs:
			err = d.setID(r, m.Value)
		case i == vec:
			err = d.setVector(r, m.Value)
		case i != id:
			err = d.setField(r, m.Name, m.Value, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// firstCause blames the encoding for an error in text that is not UTF-8.
func firstCause(text []byte, err error) error {
	if err != nil && checkUTF8(text) != nil {
		return errNotUTF8
	}
	return err
}

// openVespa returns the fields of a Vespa put, with the document's id unless one
// of them is called id. It returns any other object as it is.
func openVespa(members []jsonscan.Member) ([]jsonscan.Member, error) {
	for _, operation := range []string{"remove", "update"} {
		if hasPrefix(memberValue(members, operation), `"id:`) && memberValue(members, "id") == nil {
			return nil, fmt.Errorf("this is a Vespa %s, and only puts can be read", operation)
		}
	}
	document, fields := memberValue(members, "put"), memberValue(members, "fields")
	if document == nil && hasPrefix(memberValue(members, "id"), `"id:`) { // as vespa visit writes it
		document = memberValue(members, "id")
	}
	if document == nil || !hasPrefix(fields, "{") {
		return members, nil
	}
	members, err := jsonscan.Object(nil, fields)
	if memberValue(members, "id") == nil {
		members = append(members, jsonscan.Member{Name: "id", Value: document})
	}
	return members, firstCause(fields, err)
}

// findVector holds later items to the field that the first one used, so that
// an item without it cannot bring in another vector.
func (d *jsonDecoder) findVector(members []jsonscan.Member, names []string) (int, error) {
	if d.vectorField != "" {
		if i := findName(names, d.vectorField, "vector", "embedding"); i >= 0 {
			return i, nil
		}
		return -1, fmt.Errorf("there is no field %q, where the items before have their vectors", d.vectorField)
	}
	i, err := d.input.findVector(names, func(i int) bool { return holdsNumbers(members[i].Value) })
	switch {
	case err != nil || d.opts.NoVectors:
	case i < 0:
		err = errNoVector(names)
	default:
		d.vectorField = names[i]
	}
	return i, err
}

// holdsNumbers reports whether a value is an array of numbers or a dense tensor.
func holdsNumbers(value []byte) bool {
	if hasPrefix(value, "{") {
		members, _ := jsonscan.Object(nil, value)
		return memberValue(members, "values") != nil && (len(members) == 1 || tensorCell.Match(memberValue(members, "type")))
	}
	return hasPrefix(value, "[") && vectorStart.Match(value)
}

func (d *jsonDecoder) setID(r *row, value []byte) error {
	r.hasID = true
	if d.opts.IDs == TextIDs && jsonscan.IsDecimal(value) {
		r.ID = record.TextID(string(value))
		return nil
	}
	err := r.ID.UnmarshalJSON(withoutPoint(value))
	if err != nil && jsonscan.IsDecimal(value) {
		return fmt.Errorf("%w; --ids text reads ids as text", err)
	}
	return firstCause(value, err)
}

func (d *jsonDecoder) setVector(r *row, value []byte) (err error) {
	cell := d.opts.HexCell
	if hasPrefix(value, "{") {
		if value, cell, err = openTensor(value, cell); err != nil {
			return err
		}
	}
	switch {
	case hasPrefix(value, `"`):
		r.Vector, err = d.parseVectorString(r.Vector, value, cell)
	case hasPrefix(value, "[["): // a batch of one
		r.Vector, err = parseVectorText(r.Vector, value, false)
	default:
		r.Vector, err = jsonscan.Floats(r.Vector, value, vector.MaxDim)
	}
	if err != nil && !errors.Is(err, errShortened) && bytes.Contains(value, []byte("...")) {
		return errShortened
	}
	if err != nil {
		return fmt.Errorf("vector: %w", err)
	}
	return nil
}

// openTensor returns the values of a Vespa tensor, and the type of its cells if it says.
func openTensor(tensor []byte, cell string) ([]byte, string, error) {
	members, err := jsonscan.Object(nil, tensor)
	if err != nil {
		return nil, "", err
	}
	values := memberValue(members, "values")
	if values == nil {
		return nil, "", fmt.Errorf(`the vector is an object with the fields %s, but no "values"; from pandas, save with orient="records"`, listNames(memberNames(members)))
	}
	if match := tensorCell.FindSubmatch(memberValue(members, "type")); match != nil {
		if cell = string(match[1]); cell == "" {
			cell = "double"
		}
	}
	return values, cell, nil
}

func (d *jsonDecoder) parseVectorString(dst []float32, value []byte, cell string) ([]float32, error) {
	text, err := jsonscan.String(value)
	if err != nil {
		return nil, err
	}
	data, err := hex.DecodeString(text)
	if err != nil || text == "" {
		return parseVectorText(dst, []byte(text), false)
	}
	e := hexElements[cell]
	for _, candidate := range []*element{int8s, bfloat16s, float32s, float64s} {
		if cell == "" && (len(data) == d.opts.Dim*candidate.size || len(data)%2 == 1 && candidate == int8s) {
			e = candidate
		}
	}
	if e == nil {
		return nil, fmt.Errorf("%d hex digits do not tell the type of the cells; name it with --hex-cell int8, bfloat16, float or double", len(text))
	}
	if len(data)%e.size != 0 {
		return nil, fmt.Errorf("%d hex digits are not a whole number of %s cells", len(text), e.name)
	}
	d.cell = e.cell
	e.toLittleEndian(data)
	return e.decode(dst, data)
}

// setField makes a field an attribute or the payload. The fields of an object
// become attributes with dotted names.
func (d *jsonDecoder) setField(r *row, name string, data []byte, depth int) (err error) {
	var value record.Value
	switch {
	case d.opts.ignores(name):
		return nil
	case hasPrefix(data, "{"):
		return d.setFields(r, name, data, depth)
	case string(data) == "null" && (name == "payload" || name == "vector"):
		return nil
	case string(data) == "NaN": // how Python writes a missing number
	default:
		err = value.UnmarshalJSON(data)
	}
	if text, isText := value.Text(); err == nil && isText && name == "payload" {
		err = r.setPayload(text)
	} else if err == nil {
		err = r.setAttr(name, value)
	}
	if err != nil {
		return fieldError(name, firstCause(data, err))
	}
	return nil
}

func (d *jsonDecoder) setFields(r *row, name string, object []byte, depth int) error {
	if depth == maxNesting {
		return fieldError(name, fmt.Errorf("objects are nested more than %d deep", maxNesting))
	}
	members, err := jsonscan.Object(nil, object)
	if err != nil {
		return fieldError(name, firstCause(object, err))
	}
	for _, m := range members {
		inner := name + "." + m.Name
		if depth == 0 && !d.opts.ignores(inner) {
			inner = nestedName(name, m.Name)
		}
		if err := d.setField(r, inner, m.Value, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// nestedName names the attribute for a field of a top-level object.
func nestedName(outer, inner string) string {
	if containsFold(envelopes, outer) && record.ValidateName(inner) == nil {
		return inner
	}
	return outer + "." + inner
}
