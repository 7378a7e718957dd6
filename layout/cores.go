package layout

import (
	"iter"
	"slices"
)

// cores are disjoint sets of near nodes, none larger than a block.
type cores struct {
	parent []uint32
	size   []uint16 // of the set whose root this is
	next   []uint32 // a ring through each set
	limit  int
}

// newCores merges nodes along their edges, those first that both ends rank
// best, as Kruskal's algorithm does by length.
func newCores(count int, neighbours func(node uint32) []uint32, limit int) *cores {
	c := &cores{parent: make([]uint32, count), size: slices.Repeat([]uint16{1}, count), limit: limit}
	for node := range c.parent {
		c.parent[node] = uint32(node)
	}
	c.next = slices.Clone(c.parent)
	for rank := range packEdges {
		for node := range uint32(count) {
			edges := neighbours(node)
			if rank >= len(edges) || int(edges[rank]) >= count || !c.fit(node, edges[rank]) {
				continue
			}
			back := neighbours(edges[rank])
			if slices.Contains(back[:min(len(back), rank+1)], node) {
				c.merge(c.root(node), c.root(edges[rank]))
			}
		}
	}
	return c
}

func (c *cores) root(node uint32) uint32 {
	for c.parent[node] != node {
		c.parent[node] = c.parent[c.parent[node]]
		node = c.parent[node]
	}
	return node
}

// fit reports whether two nodes are in different sets that one block can hold.
func (c *cores) fit(a, b uint32) bool {
	a, b = c.root(a), c.root(b)
	return a != b && int(c.size[a])+int(c.size[b]) <= c.limit
}

func (c *cores) merge(a, b uint32) {
	c.parent[b] = a
	c.size[a] += c.size[b]
	c.next[a], c.next[b] = c.next[b], c.next[a]
}

// largestFirst yields each set. The slice is reused.
func (c *cores) largestFirst() iter.Seq[[]uint32] {
	return func(yield func([]uint32) bool) {
		bySize := make([][]uint32, c.limit+1)
		for node, parent := range c.parent {
			if parent == uint32(node) {
				bySize[c.size[node]] = append(bySize[c.size[node]], parent)
			}
		}
		var members []uint32
		for _, roots := range slices.Backward(bySize) {
			for _, root := range roots {
				members = append(members[:0], root)
				for node := c.next[root]; node != root; node = c.next[node] {
					members = append(members, node)
				}
				if !yield(members) {
					return
				}
			}
		}
	}
}
