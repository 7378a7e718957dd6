package vector

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func encode(t *testing.T, s Space, v ...float32) []byte {
	t.Helper()
	stored, err := s.Encode(nil, v)
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func TestNames(t *testing.T) {
	for m := range Hamming + 1 {
		text, _ := m.MarshalText()
		var got Metric
		if err := got.UnmarshalText([]byte(strings.ToUpper(string(text)))); got != m || err != nil {
			t.Errorf("%s came back as %s, %v", m, got, err)
		}
	}
	for c := range Bit + 1 {
		text, _ := c.MarshalText()
		var got Cell
		if err := got.UnmarshalText(text); got != c || err != nil {
			t.Errorf("%s came back as %s, %v", c, got, err)
		}
	}
	if err := new(Metric).UnmarshalText([]byte("euclid")); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "l2, cosine") {
		t.Errorf("got %v, want the choices", err)
	}
	if _, err := Cell(9).MarshalText(); !errors.Is(err, ErrInvalid) {
		t.Errorf("marshalled an unknown cell: %v", err)
	}
}

func TestEncodeRefuses(t *testing.T) {
	nan, inf := float32(math.NaN()), float32(math.Inf(-1))
	for _, c := range []struct {
		space Space
		v     []float32
		want  string
	}{
		{Space{0, L2, Float32}, nil, "dimension 0"},
		{Space{MaxDim + 1, L2, Float32}, nil, "dimension 32769"},
		{Space{1, 4, Float32}, nil, "unknown metric"},
		{Space{1, L2, 5}, nil, "unknown cell"},
		{Space{8, Hamming, Uint8}, nil, "hamming and bit"},
		{Space{8, L2, Bit}, nil, "hamming and bit"},
		{Space{12, Hamming, Bit}, nil, "multiple of 8"},
		{Space{3, L2, Float32}, []float32{1, 2}, "dimension 2, want 3"},
		{Space{2, L2, Float32}, []float32{1, nan}, "coordinate 1 is NaN"},
		{Space{2, Dot, BFloat16}, []float32{inf, 1}, "coordinate 0 is -Inf"},
		{Space{2, L2, Float32}, []float32{1e19, 0}, "overflow"},
		{Space{2, L2, Float32}, []float32{3e38, 0}, "overflow"},
		{Space{2, Cosine, Uint8}, []float32{0, 0}, "zero"},
		{Space{2, Cosine, Float32}, []float32{1e-30, 0}, "zero"},
		{Space{2, L2, Uint8}, []float32{1, 256}, "coordinate 1 is 256"},
		{Space{2, L2, Uint8}, []float32{-1, 2}, "from 0 to 255"},
		{Space{2, L2, Int8}, []float32{128, 2}, "from -128 to 127"},
		{Space{2, L2, Int8}, []float32{0.5, 2}, "whole numbers"},
		{Space{1, L2, Int8}, []float32{1 << 32}, "whole numbers"},
		{Space{16, Hamming, Bit}, []float32{1, 2, 3}, "16 bits or 2 packed bytes"},
		{Space{8, Hamming, Bit}, []float32{0, 1, 2, 0, 0, 0, 0, 0}, "from 0 to 1"},
		{Space{8, Hamming, Bit}, []float32{-129}, "from -128 to 255"},
	} {
		got, err := c.space.Encode([]byte{7}, c.v)
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), c.want) || !slices.Equal(got, []byte{7}) {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}

func TestBits(t *testing.T) {
	s := Space{16, Hamming, Bit}
	dirty := []byte{0xff, 0xff}
	unpacked, err := s.Encode(dirty[:0], []float32{1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1})
	if packed := encode(t, s, -126, 1); err != nil || !slices.Equal(unpacked, packed) {
		t.Fatalf("bits gave %v, %v and bytes gave %v", unpacked, err, packed)
	}
	if got := s.Decode(nil, unpacked); !slices.Equal(got, []float32{130, 1}) {
		t.Errorf("decoded %v", got)
	}
	var q Query
	if err := q.Set(s, []float32{2, 255}); err != nil || q.Score(unpacked) != 8 {
		t.Errorf("got %v, %v, want 8 bits", q.Score(unpacked), err)
	}
}

func exactScore(m Metric, a, b []float32) float64 {
	var ab, aa, bb float64
	for i := range a {
		x, y := float64(a[i]), float64(b[i])
		ab, aa, bb = ab+x*y, aa+x*x, bb+y*y
	}
	return [...]float64{L2: aa + bb - 2*ab, Cosine: 1 - ab/math.Sqrt(aa*bb), Dot: -ab}[m]
}

func TestScores(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	random := func(dim int, step float32) []float32 {
		v := make([]float32, dim)
		for i := range v {
			v[i] = float32(1+r.IntN(100)) * step
		}
		return v
	}
	var q Query
	for m := range Hamming {
		for c := range Bit {
			s := Space{1 + r.IntN(150), m, c}
			check := func(what string, got float32, a, b []float32) {
				if want := exactScore(m, a, b); math.Abs(float64(got)-want) > 1e-5*max(1, math.Abs(want)) {
					t.Errorf("%+v, %s: got %v, want %v", s, what, got, want)
				}
			}
			a, b := random(s.Dim, 1), random(s.Dim, 1)
			rows := Matrix{s, slices.Concat(encode(t, s, a...), encode(t, s, b...))}
			if got := s.Decode([]float32{9}, rows.Row(1)); rows.Len() != 2 || !slices.Equal(got[1:], b) {
				t.Errorf("%+v: decoded %v, want %v", s, got[1:], b)
			}
			check("stored", s.Scorer()(rows.Data, rows.Row(1)), a, b)
			for _, step := range []float32{1, 1.001, -7} {
				v, got := random(s.Dim, step), make([]float32, 2)
				if err := q.Set(s, v); err != nil {
					t.Fatal(err)
				}
				q.ScoreRows(got, rows.Data, s.Size())
				check("query", q.Score(rows.Data), v, a)
				check("second row", got[1], v, b)
			}
		}
	}
}

func TestExtremeLengthsGiveFiniteScores(t *testing.T) {
	for m := range Hamming {
		s := Space{2, m, BFloat16}
		vectors := [][]byte{encode(t, s, 9e17, 0), encode(t, s, -9e17, 1), encode(t, s, 0, 2e-16)}
		for i, a := range vectors {
			for j, b := range vectors {
				if got := s.Scorer()(a, b); notFinite(got) || (m != Dot && (got == 0) != (i == j)) {
					t.Errorf("%s, vectors %d and %d: %v", m, i, j, got)
				}
			}
		}
	}
}

func TestScoreBoundsExactlyTheDistance(t *testing.T) {
	s, r := Space{1, L2, Float32}, rand.New(rand.NewPCG(1, 2))
	distances := []float32{0, -1, 1e-30, 3e38}
	for range 1000 {
		distances = append(distances, r.Float32()*1000)
	}
	for _, d := range distances {
		if score := s.Score(d); s.Distance(score) > d || s.Distance(math.Nextafter32(score, float32(math.Inf(1)))) <= d {
			t.Errorf("distance %v gave score %v", d, score)
		}
	}
}

func TestQueryDoesNotAllocateAgain(t *testing.T) {
	s, whole, fractional := Space{2, L2, Uint8}, []float32{1, 2}, []float32{1, 2.5}
	var q Query
	if n := testing.AllocsPerRun(5, func() { _, _ = q.Set(s, whole), q.Set(s, fractional) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
