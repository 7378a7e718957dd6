package store

import "context"

// foldLargest rewrites the attribute file of the segment with the most updates.
func (s *Store) foldLargest(ctx context.Context) error {
	source, ok := s.mostUpdated()
	if !ok {
		return nil
	}
	defer lockAttrs(source)()
	source.deleted = noDeletes // every node keeps its number
	sources := s.withCurrentAttrs([]part{source})
	defer releaseParts(sources)
	if len(sources) == 0 {
		return nil // a merge came first
	}
	source = sources[0]
	ref := s.newRef()
	if err := s.writeAttrs(ctx, ref, sources, nil); err != nil {
		return s.discard(err, pathOf(s.dir, ref, attrsExt))
	}
	output, err := s.openAttrs(source.graph, ref)
	if err != nil {
		return s.discard(err, pathOf(s.dir, ref, attrsExt))
	}
	defer func() { _ = output.file.release() }()
	return s.commit(func(head *Snapshot) []part {
		now := head.versionOf(&source)
		output.deleted = now.deleted
		output.change(nil, now.attrs.Since(source.attrs))
		return head.replaced(sources, output)
	})
}

func (s *Store) mostUpdated() (p part, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, other := range s.head.segments() {
		if other.attrs.Changes() > 0 && (!ok || other.attrs.OverlayBytes() > p.attrs.OverlayBytes()) {
			p, ok = other, true
		}
	}
	return p, ok
}
