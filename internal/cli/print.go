package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// PrintJSON writes v as one line of JSON.
func PrintJSON(w io.Writer, v any) error { return json.NewEncoder(w).Encode(v) }

// Bytes formats a size for people, as in "1.5 GiB".
func Bytes(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// Count formats a number for people, as in "1,000,000".
func Count(n int64) string { return humanize.Comma(n) }

// Printable escapes whatever in s a terminal would act on instead of showing.
func Printable(s string) string {
	var out strings.Builder
	for _, r := range strings.ToValidUTF8(s, string(utf8.RuneError)) {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// A Table aligns rows of text. It holds them until Flush.
type Table struct{ w *tabwriter.Writer }

// NewTable starts a table, with a row of headings if any are given.
func NewTable(w io.Writer, headings ...string) *Table {
	t := &Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(headings) > 0 {
		t.Row(headings...)
	}
	return t
}

// Row adds a row. Its cells may hold any text.
func (t *Table) Row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = Printable(cell)
	}
	_, _ = fmt.Fprintln(t.w, strings.Join(safe, "\t")) // a broken writer fails Flush too
}

// Flush writes the rows.
func (t *Table) Flush() error { return t.w.Flush() }
