package words

import (
	"slices"
	"strings"
	"testing"
)

func TestAll(t *testing.T) {
	for text, want := range map[string]string{
		"The quick-brown FOX, 3.14!": "the quick brown fox 3.14",
		"Straße STRASSE":             "strasse strasse",
		"ΟΔΟΣ οδος":                  "οδοσ οδοσ",
		"cafe\u0301 CAFÉ":            "café café",
		"ＡＢＣ ﬁn":                     "abc fin",
		"don’t don't":                "don't don't",
		"東京 タワー":                     "東 京 タワー",
		"a\x00b \xff … ?!":           "a b",
		strings.Repeat("x", 500):     strings.Repeat("x", MaxBytes),
	} {
		if got := strings.Join(slices.Collect(All(text)), " "); got != want {
			t.Errorf("%q has words %q, want %q", text, got, want)
		}
	}
}
