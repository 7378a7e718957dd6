package inspect

import "fmt"

// maxBins is the most bins of a histogram, besides the one for its long tail.
const maxBins = 12

// A Histogram summarises whole numbers.
type Histogram struct {
	Min    int     `json:"min"`
	Median int     `json:"median"`
	Max    int     `json:"max"`
	Mean   float64 `json:"mean"`
	// Bins have one width up to the 99th percentile. The last may be wider.
	Bins []Bin `json:"bins"`
}

// A Bin counts the values from From to To, inclusive.
type Bin struct {
	From  int   `json:"from"`
	To    int   `json:"to"`
	Count int64 `json:"count"`
}

// Range names the bin's values, as in "4" or "4-7".
func (b Bin) Range() string {
	if b.From == b.To {
		return fmt.Sprint(b.From)
	}
	return fmt.Sprintf("%d-%d", b.From, b.To)
}

// Counts returns the count of all the bins, and of the fullest.
func (h Histogram) Counts() (total, most int64) {
	for _, b := range h.Bins {
		total, most = total+b.Count, max(most, b.Count)
	}
	return total, most
}

// A tally counts each value, from 0.
type tally []int64

func (t *tally) add(value int, count int64) {
	if value >= len(*t) {
		*t = append(*t, make([]int64, value+1-len(*t))...)
	}
	(*t)[value] += count
}

// upTo counts the values of at most limit.
func (t tally) upTo(limit int) (count int64) {
	for _, n := range t[:min(limit+1, len(t))] {
		count += n
	}
	return count
}

// quantile returns the least value that this share of the values do not exceed.
func (t tally) quantile(share float64) int {
	total, below := t.upTo(len(t)), int64(0)
	for value, n := range t {
		if below += n; below > 0 && float64(below) >= share*float64(total) {
			return value
		}
	}
	return 0
}

func (t tally) histogram() Histogram {
	h := Histogram{Min: t.quantile(0), Median: t.quantile(0.5), Max: len(t) - 1}
	width := (t.quantile(0.99)-h.Min)/maxBins + 1
	var sum int64
	for value := h.Min; value <= h.Max; value++ {
		if (value-h.Min)%width == 0 && len(h.Bins) <= maxBins {
			h.Bins = append(h.Bins, Bin{From: value})
		}
		last := &h.Bins[len(h.Bins)-1]
		last.To, last.Count = value, last.Count+t[value]
		sum += int64(value) * t[value]
	}
	h.Mean = ratio(sum, t.upTo(h.Max))
	return h
}
