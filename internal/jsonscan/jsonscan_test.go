package jsonscan

import (
	"bytes"
	"encoding/json"
	"testing"
)

// FuzzObject holds Object to encoding/json wherever both accept the input.
func FuzzObject(f *testing.F) {
	for _, seed := range []string{`{}`, ` {"a" : [1, {"b":"]\\"}] , "c\"":null} `, `{"a":1,}`, `{"a":1}x`, `{"a"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		members, err := Object(nil, data)
		if err != nil {
			return
		}
		for _, m := range members {
			if !json.Valid(m.Value) {
				return // the caller's to refuse
			}
		}
		var want map[string]json.RawMessage
		if err := json.Unmarshal(data, &want); err != nil || len(want) != len(members) {
			t.Fatalf("got %q, want %q, %v", members, want, err)
		}
		for _, m := range members {
			if !bytes.Equal(m.Value, want[m.Name]) {
				t.Errorf("%q is %q, want %q", m.Name, m.Value, want[m.Name])
			}
		}
	})
}

func TestSpanEndsAtTheSamePlaceHoweverItIsCut(t *testing.T) {
	value := `{"a\\":["}\"",{}]}`
	text := []byte(value + `,"more"`)
	for cut := range len(value) {
		var s Span
		if first, second := s.Scan(text[:cut]), s.Scan(text[cut:]); first != -1 || cut+second != len(value) {
			t.Errorf("cut at %d: got %d and %d", cut, first, second)
		}
	}
}
