package record

import (
	"cmp"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/sextant/sextant/internal/jsonscan"
)

// An ID names an item by an integer or by a text. IDs are comparable, and the
// integer 7 differs from the text "7". The zero ID is the integer 0.
type ID struct {
	text   string
	number uint64
	isText bool
}

// IntID returns an integer id.
func IntID(n uint64) ID { return ID{number: n} }

// TextID returns a text id. A valid one is 1 to [MaxIDBytes] bytes of UTF-8.
func TextID(s string) ID { return ID{text: s, isText: true} }

// ParseID reads an id as a person types it, for an index with text ids or with
// integer ids.
func ParseID(s string, text bool) (ID, error) {
	if text {
		return TextID(s), TextID(s).Validate()
	}
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		return ID{}, invalid("id %s is not an integer from 0 to 2^64-1", jsonscan.Excerpt([]byte(s)))
	}
	return IntID(n), nil
}

// Int returns the id's number, and whether it is an integer id.
func (id ID) Int() (uint64, bool) { return id.number, !id.isText }

// Text returns the id's text, and whether it is a text id.
func (id ID) Text() (string, bool) { return id.text, id.isText }

// String returns the text, or the number in decimal.
func (id ID) String() string {
	if id.isText {
		return id.text
	}
	return strconv.FormatUint(id.number, 10)
}

// Compare orders integers by value, then texts by their bytes.
func (id ID) Compare(other ID) int {
	switch {
	case id.isText == other.isText:
		return cmp.Or(cmp.Compare(id.number, other.number), cmp.Compare(id.text, other.text))
	case id.isText:
		return 1
	}
	return -1
}

// Validate refuses a text id that is empty, too long or not UTF-8.
func (id ID) Validate() error {
	switch {
	case !id.isText:
	case id.text == "":
		return invalid("the id is empty")
	case len(id.text) > MaxIDBytes:
		return invalid("the id has %d bytes, and the limit is %d", len(id.text), MaxIDBytes)
	case !utf8.ValidString(id.text):
		return invalid("id %q is not valid UTF-8", id.text)
	}
	return nil
}

// MarshalJSON writes an exact number or a string.
func (id ID) MarshalJSON() ([]byte, error) { return id.appendJSON(nil), nil }

func (id ID) appendJSON(dst []byte) []byte {
	if id.isText {
		return jsonscan.AppendString(dst, id.text)
	}
	return strconv.AppendUint(dst, id.number, 10)
}

// UnmarshalJSON reads a number as an integer id and a string as a text id.
func (id *ID) UnmarshalJSON(data []byte) (err error) {
	text, isText := string(data), len(data) > 0 && data[0] == '"'
	if isText {
		if text, err = jsonscan.String(data); err != nil {
			return asInvalid(fmt.Errorf("id: %w", err))
		}
	}
	*id, err = ParseID(text, isText)
	return err
}
