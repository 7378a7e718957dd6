package hybrid

import (
	"context"
	"io"
	"slices"
)

// Save makes the changes durable, and frees the space of deleted items. It
// rewrites the whole file, so save after many changes and not after each.
// Searches go on meanwhile. If it fails, the changes remain to be saved again.
func (x *Index) Save(ctx context.Context) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	if x.file == nil {
		return errClosed
	}
	return x.save(ctx)
}

func (x *Index) save(ctx context.Context) error {
	if len(x.full.fresh) == 0 && x.deadCount == 0 {
		return nil
	}
	c, err := x.write(ctx, x.home)
	if err != nil {
		return err
	}
	generation, old := x.generation+1, x.file
	f, err := openBody(x.home.fs, x.cache, x.home.path(generation), indexMagic)
	x.mu.Lock()
	if x.generation = generation; err == nil { // otherwise go on from the old file and the changes
		x.install(generation, f, c, x.graph)
	}
	x.mu.Unlock()
	if err != nil {
		return err
	}
	_ = old.Close() // it was only read
	x.home.prune(generation)
	return nil
}

// write publishes the next generation, with the live nodes renumbered in order.
func (s *state) write(ctx context.Context, h home) (indexCatalog, error) {
	c := s.catalog
	c.IDs, c.Centroids, c.Lists = make([]uint64, 0, s.live()), slices.Clone(c.Centroids), nil
	renumbered := make([]uint32, len(s.catalog.IDs))
	for node, id := range s.catalog.IDs {
		renumbered[node] = noNode
		if s.alive(uint32(node)) {
			renumbered[node], c.IDs = uint32(len(c.IDs)), append(c.IDs, id)
		}
	}
	for i, node := range c.Centroids {
		if node != noNode {
			c.Centroids[i] = renumbered[node]
		}
	}
	err := h.publish(ctx, s.generation+1, &c, s.graph, func(w *writer) (err error) {
		for _, t := range []*table{&s.full, &s.reduced} {
			if err := t.copyTo(w, s.file, s.alive); err != nil {
				return err
			}
		}
		c.Lists, err = s.copyLists(w, renumbered)
		return err
	})
	return c, err
}

// copyLists writes each saved list together with its fresh postings.
func (s *state) copyLists(w *writer, renumbered []uint32) (listBounds, error) {
	old, in := s.catalog.Lists, s.file.stream(s.reduced.end())
	bounds := append(make(listBounds, 0, len(s.catalog.Centroids)+1), w.offset)
	var data []byte
	var list []posting
	for centroid := range s.catalog.Centroids {
		list = list[:0]
		if centroid+1 < len(old) {
			size := int(old[centroid+1] - old[centroid])
			data = slices.Grow(data[:0], size)[:size]
			_, err := io.ReadFull(in, data)
			if err == nil {
				list, err = s.decodeList(list, uint64(centroid), data)
			}
			if err != nil {
				return nil, err
			}
		}
		list = append(list, s.freshLists[uint64(centroid)]...)
		for i := range list {
			list[i].node = renumbered[list[i].node]
		}
		data = appendList(data[:0], slices.DeleteFunc(list, func(p posting) bool { return p.node == noNode }))
		w.put(data)
		bounds = append(bounds, w.offset)
	}
	return bounds, w.err
}

func (s *state) decodeList(dst []posting, centroid uint64, data []byte) ([]posting, error) {
	list, ok := decodeList(dst, data, s.full.saved)
	if !ok {
		return nil, s.file.corrupt(s.catalog.Lists[centroid], "malformed posting list")
	}
	return list, nil
}
