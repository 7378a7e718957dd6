package hybrid

import (
	"cmp"
	"slices"
)

type scored struct {
	key   uint64
	score float32
}

// shortlist keeps the entries with the least scores.
type shortlist struct {
	limit   int
	entries []scored // a heap with the worst on top
	offered map[uint64]struct{}
}

func (s *shortlist) reset(limit int) {
	s.limit, s.entries = limit, s.entries[:0]
	clear(s.offered)
}

// wants reports whether an entry with this score would be kept.
func (s *shortlist) wants(score float32) bool {
	return len(s.entries) < s.limit || score < s.entries[0].score
}

// addOnce is add for a key that may have come before.
func (s *shortlist) addOnce(key uint64, score float32) {
	if _, repeat := s.offered[key]; repeat {
		return
	}
	if s.offered == nil {
		s.offered = map[uint64]struct{}{}
	}
	s.offered[key] = struct{}{}
	s.add(key, score)
}

// add takes an entry that the list wants.
func (s *shortlist) add(key uint64, score float32) {
	i := 0
	if len(s.entries) < s.limit {
		s.entries = append(s.entries, scored{})
		for i = len(s.entries) - 1; i > 0 && s.entries[(i-1)/2].score < score; i = (i - 1) / 2 {
			s.entries[i] = s.entries[(i-1)/2]
		}
	} else {
		for child := 1; child < len(s.entries); i, child = child, 2*child+1 {
			if child+1 < len(s.entries) && s.entries[child+1].score > s.entries[child].score {
				child++
			}
			if s.entries[child].score <= score {
				break
			}
			s.entries[i] = s.entries[child]
		}
	}
	s.entries[i] = scored{key, score}
}

// sorted returns the entries, best first. Only reset may follow it.
func (s *shortlist) sorted() []scored {
	slices.SortFunc(s.entries, func(a, b scored) int {
		return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.key, b.key))
	})
	return s.entries
}

// appendNodes appends the keys, which are node numbers, in no order.
func (s *shortlist) appendNodes(dst []uint32) []uint32 {
	for _, e := range s.entries {
		dst = append(dst, uint32(e.key))
	}
	return dst
}
