package layout

import "slices"

// packEdges is how many of a node's nearest neighbours count towards its block.
const packEdges = 16

// Pack orders the nodes below count so that each run of perBlock holds near
// ones. The first run is shorter by taken, the places of its block that earlier
// nodes fill. neighbours returns a node's edges, nearest first; those that
// lead to count or beyond are ignored.
//
// Mutual near neighbours first merge into cores. Each core in turn then grows
// into a block by drawing in the node most strongly tied to it.
func Pack(count int, neighbours func(node uint32) []uint32, perBlock, taken int) []uint32 {
	p := &packer{
		neighbours: neighbours,
		order:      make([]uint32, 0, count),
		placed:     make([]bool, count),
		pull:       make([]float32, count),
	}
	room := perBlock - taken%perBlock
	admit := func(node uint32) {
		p.place(node)
		if room--; room == 0 {
			room = perBlock
			p.startBlock()
		}
	}
	for core := range newCores(count, neighbours, perBlock).largestFirst() {
		for _, node := range core {
			if !p.placed[node] {
				admit(node)
			}
		}
		for room < perBlock && len(p.order) > 0 {
			node, ok := p.strongest()
			if !ok {
				break
			}
			admit(node)
		}
	}
	return p.order
}

type packer struct {
	neighbours func(node uint32) []uint32
	order      []uint32
	placed     []bool
	pull       []float32 // towards the block that is growing
	pulled     []uint32  // the nodes with some pull
}

func (p *packer) near(node uint32) []uint32 {
	edges := p.neighbours(node)
	return edges[:min(len(edges), packEdges)]
}

func (p *packer) free(node uint32) bool { return int(node) < len(p.placed) && !p.placed[node] }

// place adds a node to the growing block, which then pulls on its neighbours.
func (p *packer) place(node uint32) {
	p.placed[node] = true
	p.order = append(p.order, node)
	for rank, to := range p.near(node) {
		if !p.free(to) {
			continue
		}
		if p.pull[to] == 0 {
			p.pulled = append(p.pulled, to)
		}
		p.pull[to] += weight(rank)
		if back := slices.Index(p.near(to), node); back >= 0 {
			p.pull[to] += weight(back)
		}
	}
}

func weight(rank int) float32 { return 1 / float32(rank+3) }

// strongest returns the free node that the block pulls hardest. If it pulls on
// none, a free node within two edges of its last will do.
func (p *packer) strongest() (node uint32, ok bool) {
	best := float32(0)
	for _, candidate := range p.pulled {
		if pull := p.pull[candidate]; pull > best && !p.placed[candidate] {
			node, best = candidate, pull
		}
	}
	if best > 0 {
		return node, true
	}
	last := p.order[len(p.order)-1]
	if i := slices.IndexFunc(p.neighbours(last), p.free); i >= 0 {
		return p.neighbours(last)[i], true
	}
	for _, via := range p.near(last) {
		if int(via) < len(p.placed) {
			if i := slices.IndexFunc(p.neighbours(via), p.free); i >= 0 {
				return p.neighbours(via)[i], true
			}
		}
	}
	return 0, false
}

func (p *packer) startBlock() {
	for _, node := range p.pulled {
		p.pull[node] = 0
	}
	p.pulled = p.pulled[:0]
}
