// Package words breaks text into the words that keyword search indexes.
package words

import (
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	uax29 "github.com/clipperhouse/uax29/v2/words"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// MaxBytes is how much of a word counts. The rest is cut off.
const MaxBytes = 128

// All yields the words of text in order: the segments between Unicode word
// boundaries that hold a letter or a number, in NFKC form and case folded.
func All(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for segments := uax29.FromString(fold(text)); segments.Next(); {
			word := segments.Value()
			if strings.ContainsFunc(word, isWordRune) && !yield(word[:min(len(word), MaxBytes)]) {
				return
			}
		}
	}
}

// Distinct returns the words of text, sorted and without repeats.
func Distinct(text string) []string { return slices.Compact(slices.Sorted(All(text))) }

func fold(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(text)
	}
	// Normalising can expose capitals, and folding can undo normalisation.
	text = norm.NFKC.String(cases.Fold().String(norm.NFKC.String(text)))
	return strings.ReplaceAll(text, "’", "'")
}

func isWordRune(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) }
