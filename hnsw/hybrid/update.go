package hybrid

import (
	"context"

	"github.com/sextant/sextant/hnsw"
	"github.com/sextant/sextant/vector"
)

const (
	// minCentroids is how many an index that starts small takes before it posts
	// anything, since lists made among too few centroids are poor for good.
	minCentroids = 256
	// remoteRatio is how much farther from its centroids a remote vector is than
	// they are from each other.
	remoteRatio = 4
)

// Put adds an item, or replaces the one with its id.
func (x *Index) Put(id uint64, v []float32) error {
	stored, err := x.space.Encode(nil, v)
	if err != nil {
		return err
	}
	x.writing.Lock()
	defer x.writing.Unlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	c := &x.catalog
	switch {
	case x.file == nil:
		return errClosed
	case len(c.IDs) == MaxItems:
		return invalid("the index has %d vectors, counting those deleted since the last save", MaxItems)
	}
	var b routeBuffers
	routed, err := c.Router.routeStored(nil, &b, stored)
	if err != nil {
		return err
	}
	node := uint32(len(c.IDs))
	chosen := len(c.Centroids) < minCentroids || x.random.Float64() < c.CentroidShare
	if err := x.place(context.Background(), node, x.graph.Space().Decode(nil, routed), chosen); err != nil {
		return err
	}
	c.Router.admit(b.decoded)
	x.kill(id)
	x.addNode(id, stored, routed)
	x.nodeOf[id] = node
	return nil
}

func (s *state) addNode(id uint64, stored, routed []byte) {
	s.catalog.IDs = append(s.catalog.IDs, id)
	s.full.fresh = append(s.full.fresh, stored)
	if s.catalog.Router.reduces() {
		s.reduced.fresh = append(s.reduced.fresh, routed)
	}
}

// place posts a node, or makes it a centroid if it is chosen or remote and no
// centroid is the same.
func (s *state) place(ctx context.Context, node uint32, routed []float32, chosen bool) error {
	near, remote, err := s.locate(ctx, routed)
	if err != nil {
		return err
	}
	if len(near) > 0 && (near[0].Distance == 0 || !chosen && !remote) {
		s.post(node, near)
		return nil
	}
	if err := s.graph.Put(uint64(len(s.catalog.Centroids)), routed); err != nil {
		return err
	}
	s.catalog.Centroids = append(s.catalog.Centroids, node)
	return nil
}

// locate returns the centroids to post a vector to. If it is remote, it would
// rank last in all their lists, and not even its own query would find it.
func (s *state) locate(ctx context.Context, routed []float32) (near []hnsw.Hit, remote bool, err error) {
	near, err = nearest(ctx, s.graph, routed, s.catalog.Postings)
	if err != nil || len(near) < 2 {
		return near, false, err
	}
	space := s.graph.Space()
	var ends [2][]byte
	for i, centroid := range [2]hnsw.Hit{near[0], near[len(near)-1]} {
		values, _ := s.graph.Get(centroid.ID)
		if ends[i], err = space.Encode(make([]byte, 0, space.Size()), values); err != nil {
			return nil, false, err
		}
	}
	return near, near[0].Distance > remoteRatio*space.Distance(space.Scorer()(ends[0], ends[1])), nil
}

func (s *state) post(node uint32, near []hnsw.Hit) {
	for _, centroid := range near {
		s.freshLists[centroid.ID] = append(s.freshLists[centroid.ID], newPosting(node, centroid.Distance))
	}
}

// Delete removes an item, and reports whether there was one. If it was a
// centroid, it goes on leading queries to its list.
func (x *Index) Delete(id uint64) (bool, error) {
	x.writing.Lock()
	defer x.writing.Unlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.file == nil {
		return false, errClosed
	}
	return x.kill(id), nil
}

func (s *state) kill(id uint64) bool {
	node, found := s.find(id)
	if found {
		delete(s.nodeOf, id)
		s.dead.Set(uint(node))
		s.deadCount++
	}
	return found
}

// find maps the ids on first use, which spares an index that is only searched the memory.
func (s *state) find(id uint64) (node uint32, found bool) {
	s.mapping.Lock()
	defer s.mapping.Unlock()
	if s.nodeOf == nil {
		s.nodeOf = make(map[uint64]uint32, len(s.catalog.IDs))
		for node, id := range s.catalog.IDs {
			s.nodeOf[id] = uint32(node)
		}
	}
	node, found = s.nodeOf[id]
	return node, found
}

// Get returns an item's vector as stored, or nil if there is no such item.
func (x *Index) Get(ctx context.Context, id uint64) (v []float32, err error) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if x.file == nil {
		return nil, errClosed
	}
	node, found := x.find(id)
	if !found {
		return nil, nil
	}
	s := takeScratch(x.cache)
	defer s.release()
	err = x.visitPages(ctx, s, &x.full, []uint32{node}, func(first uint32, rows []byte) error {
		v = x.space.Decode(nil, vector.Matrix{Space: x.space, Data: rows}.Row(int(node-first)))
		return nil
	})
	return v, err
}
