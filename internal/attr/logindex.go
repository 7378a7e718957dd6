package attr

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/sextant/sextant/record"
)

// A logIndex finds the changes in a log by value and by word. A field is indexed
// when a query first asks for it, and catches up at each later one, so writers
// neither pay for it nor take its lock.
type logIndex struct {
	mu            sync.Mutex
	values, words map[string]*fieldIndex
	bytes         atomic.Int64
}

// A fieldIndex maps the keys of a field's values, or its words, to postings
// whose nodes are positions in the log, ascending.
type fieldIndex struct {
	indexed int // changes
	number  map[string]int
	lists   []postingList
}

type postingList struct {
	key      string
	postings []posting
}

// add returns about how many bytes it took.
func (x *fieldIndex) add(key string, p posting) int64 {
	const postingBytes, keyBytes = 16, 96
	if i, ok := x.number[key]; ok {
		x.lists[i].postings = append(x.lists[i].postings, p)
		return postingBytes
	}
	key = strings.Clone(key) // or a word would keep its whole text in memory
	x.number[key] = len(x.lists)
	x.lists = append(x.lists, postingList{key, []posting{p}})
	return keyBytes + int64(len(key))
}

func (x *fieldIndex) find(key string) []posting {
	if i, ok := x.number[key]; ok {
		return x.lists[i].postings
	}
	return nil
}

// An overlay is the index of a snapshot's changes. It numbers them by position,
// not by node, and includes those that are superseded.
type overlay struct{ *Set }

// read calls use with a field's index, which is up to date and locked.
func (o overlay) read(field string, byWord bool, use func(*fieldIndex)) {
	o.log.mu.RLock()
	exists := o.log.classes[field] != 0
	o.log.mu.RUnlock()
	if !exists {
		return
	}
	x := &o.log.index
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.values == nil {
		x.values, x.words = map[string]*fieldIndex{}, map[string]*fieldIndex{}
	}
	indexes := x.values
	if byWord {
		indexes = x.words
	}
	if indexes[field] == nil {
		indexes[field] = &fieldIndex{number: map[string]int{}}
	}
	x.bytes.Add(indexes[field].catchUp(o.changes, field, byWord))
	use(indexes[field])
}

func (x *fieldIndex) catchUp(changes []change, field string, byWord bool) (bytes int64) {
	buffer := make([]byte, 0, 1+textKeyBytes)
	addKey := func(key []byte) error {
		bytes += x.add(string(key), posting{node: uint32(x.indexed)})
		return nil
	}
	addWord := func(word string, p posting) error {
		bytes += x.add(word, p)
		return nil
	}
	for ; x.indexed < len(changes); x.indexed++ {
		changes[x.indexed].attrs.each(func(name []byte, v record.Value) {
			switch {
			case string(name) != field:
			case byWord:
				_ = eachPosting(uint32(x.indexed), v, addWord)
			default:
				_ = eachValueKey(buffer, v, addKey)
			}
		})
	}
	return bytes
}

// visible drops the postings of changes that are newer than the snapshot.
func (o overlay) visible(postings []posting) []posting {
	n, _ := slices.BinarySearchFunc(postings, len(o.changes), func(p posting, end int) int { return int(p.node) - end })
	return postings[:n]
}

func (o overlay) collect(found *collector, postings []posting) {
	for _, p := range o.visible(postings) {
		found.add(p.node)
	}
}

func (o overlay) len() int { return len(o.changes) }

func (o overlay) attrs(position uint32) (record.Attrs, error) {
	return o.changes[position].attrs.Unpack(), nil
}

func (o overlay) between(field, low, high string) (*roaring.Bitmap, error) {
	found := collector{limit: o.len()}
	o.read(field, false, func(x *fieldIndex) {
		for _, list := range x.lists {
			if low <= list.key && list.key < high {
				o.collect(&found, list.postings)
			}
		}
	})
	return found.bitmap(), nil
}

func (o overlay) equal(field string, keys []string) (*roaring.Bitmap, error) {
	found := collector{limit: o.len()}
	o.read(field, false, func(x *fieldIndex) {
		for _, key := range keys {
			o.collect(&found, x.find(key))
		}
	})
	return found.bitmap(), nil
}

func (o overlay) postings(field, word string, visit func(posting)) error {
	var postings []posting
	o.read(field, true, func(x *fieldIndex) { postings = x.find(word) })
	for _, p := range o.visible(postings) {
		visit(p)
	}
	return nil
}
