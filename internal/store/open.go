package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/sextant/sextant/internal/attr"
	"github.com/sextant/sextant/internal/segment"
	"github.com/sextant/sextant/internal/vfs"
	"github.com/sextant/sextant/internal/wal"
	"github.com/sextant/sextant/pagecache"
	"github.com/sextant/sextant/record"
)

// Create makes an empty index and opens it.
func Create(fs vfs.FS, dir string, schema Schema, o Options) (*Store, error) {
	if o.ReadOnly {
		return nil, invalid("an index cannot be created read-only")
	}
	if err := o.validate(); err != nil {
		return nil, err
	}
	nothing := func(func(record.Item, error) bool) {}
	if err := Build(context.Background(), fs, dir, nothing, schema, BuildOptions{SearchMemoryBytes: o.SearchMemoryBytes}); err != nil {
		return nil, err
	}
	return Open(fs, dir, o)
}

// Open opens an index, recovering it if its last writer crashed.
func Open(fs vfs.FS, dir string, o Options) (*Store, error) { return open(fs, dir, o, defaultLimits) }

func open(fs vfs.FS, dir string, o Options, l limits) (s *Store, err error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	err = withManifest(fs, dir, func(m *wal.Manifest) error {
		s = &Store{fs: fs, dir: dir, schema: schemaOf(m), options: o, limits: l, changed: make(chan struct{})}
		s.options.SearchMemoryBytes = cmp.Or(o.SearchMemoryBytes, m.SearchMemoryBytes)
		s.setManifest(m)
		s.jobs.init()
		s.nextNumber.Store(m.NextNumber)
		err := s.load()
		if err != nil {
			_ = s.releaseAll()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.visible.Store(s.head.retain())
	s.schedule()
	return s, nil
}

func (o Options) validate() error {
	if min(o.CacheBytes, o.MergeMemoryBytes, o.SearchMemoryBytes, int64(o.Threads)) < 0 {
		return invalid("a size or a number of threads in the options is negative")
	}
	return nil
}

// maxManifestRaces bounds how often a reader starts over because a writer
// removed a file that it was about to open.
const maxManifestRaces = 100

// withManifest calls use with the manifest, and again whenever use fails and
// the manifest has been replaced meanwhile.
func withManifest(fs vfs.FS, dir string, use func(*wal.Manifest) error) error {
	var last *wal.Manifest
	var useErr error
	for range maxManifestRaces {
		m, err := readManifest(fs, dir)
		if err != nil {
			return err
		}
		if reflect.DeepEqual(m, last) {
			break
		}
		if last, useErr = m, use(m); useErr == nil || errors.Is(useErr, vfs.ErrLocked) {
			break
		}
	}
	return missingAsCorrupt(useErr)
}

func readManifest(fs vfs.FS, dir string) (*wal.Manifest, error) {
	m, err := wal.ReadManifest(fs, dir)
	if errors.Is(err, iofs.ErrNotExist) {
		err = matchError{fmt.Errorf("%s is not an index: %w", dir, err), ErrNotFound}
	}
	return m, err
}

// missingAsCorrupt keeps an index that has lost a file from passing for no index.
func missingAsCorrupt(err error) error {
	if path, ok := errors.AsType[*iofs.PathError](err); ok && errors.Is(path, iofs.ErrNotExist) {
		return &vfs.CorruptError{File: path.Path, What: "the file is missing"}
	}
	return err
}

func (s *Store) load() (err error) {
	if !s.options.ReadOnly {
		if err := s.takeLock(); err != nil {
			return err
		}
	}
	if s.cache, err = pagecache.New(pagecache.Options{Bytes: s.options.CacheBytes, Mode: s.options.IO}); err != nil {
		return err
	}
	s.head = (&Snapshot{schema: &s.schema, cache: &shared{closer: s.cache}, position: s.manifest.Position}).retain()

	// Files are opened in the order in which a writer would remove them: the
	// logs, then the segments from the smallest up.
	logs, err := readLogs(s.fs, s.dir, s.manifest)
	if err != nil {
		return err
	}
	for _, ref := range slices.Backward(s.manifest.Segments) {
		if err := s.loadSegment(ref); err != nil {
			return err
		}
	}
	for i, log := range logs {
		if err := s.replay(s.manifest.Logs[i].Ref, log); err != nil {
			return err
		}
	}
	if s.options.ReadOnly {
		return nil
	}
	return s.resumeLogs(logs)
}

func (s *Store) takeLock() (err error) {
	if s.lock, err = s.fs.Lock(filepath.Join(s.dir, lockName)); err != nil {
		return err
	}
	m, err := readManifest(s.fs, s.dir)
	if err == nil && !reflect.DeepEqual(m, s.manifest) {
		err = fmt.Errorf("%s changed while it was being opened", s.dir) // withManifest starts over
	}
	return err
}

func readLogs(fs vfs.FS, dir string, m *wal.Manifest) (logs []*wal.Log, err error) {
	logs = make([]*wal.Log, len(m.Logs))
	for i, ref := range m.Logs {
		if logs[i], err = wal.ReadLog(fs, pathOf(dir, ref.Ref, logExt), ref); err != nil {
			return nil, err
		}
	}
	return logs, nil
}

func (s *Store) loadSegment(ref wal.Segment) error {
	p, err := s.openSegment(ref)
	if err != nil {
		return err
	}
	if err := loadChanges(s.fs, s.dir, ref, &p, nil); err != nil {
		return errors.Join(err, p.release())
	}
	p.file.saved = savedChanges{ref: ref.Changes, deleted: p.deleted, attrs: p.attrs}
	s.advance(s.head.replaced(nil, p), 0)
	return p.release()
}

// openSegment returns a part without changes, which the caller must release.
func (s *Store) openSegment(ref wal.Segment) (part, error) {
	prefix := pathOf(s.dir, ref.Graph, "")
	seg, err := segment.Open(s.fs, s.cache, prefix, ref.Graph.Identity)
	if err != nil {
		return part{}, err
	}
	graph := &graphFile{shared: shared{closer: seg}, Segment: seg, ref: ref.Graph}
	p, err := s.openAttrs(graph, ref.Attrs)
	if err != nil {
		return part{}, errors.Join(err, graph.release())
	}
	if seg.Len() != int(ref.Nodes) || p.attrs.Len() != seg.Len() {
		what := fmt.Sprintf("the graph has %d nodes, its attributes %d, and the manifest says %d", seg.Len(), p.attrs.Len(), ref.Nodes)
		return part{}, errors.Join(&vfs.CorruptError{File: segment.Files(prefix)[0], What: what}, p.release())
	}
	return p, nil
}

func (s *Store) openAttrs(graph *graphFile, ref wal.Ref) (part, error) {
	set, err := attr.Open(s.fs, pathOf(s.dir, ref, attrsExt), ref.Identity, s.schema.attrs())
	if err != nil {
		return part{}, err
	}
	file := &attrsFile{shared: shared{closer: set}, ref: ref, saved: savedChanges{deleted: noDeletes, attrs: set}}
	return part{graph: graph, file: file, attrs: set, deleted: noDeletes}, nil
}

// replay adds a table for a log and applies the log's batches.
func (s *Store) replay(ref wal.Ref, log *wal.Log) error {
	s.advance(append(slices.Clone(s.head.parts), newTablePart(s.schema, ref, nil)), 0)
	err := replayBatches(s.schema, log, func(position uint64, effects []effect) (err error) {
		for i := range effects {
			e := &effects[i]
			if e.old, e.exists, err = s.head.locate(e.id); err != nil {
				return err
			}
		}
		s.advance(s.head.with(effects, 0), position)
		return nil
	}, nil)
	s.head.active().logEnd = log.Size()
	return err
}

func replayBatches(schema Schema, log *wal.Log, visit func(uint64, []effect) error, damaged func(*vfs.CorruptError) error) error {
	return log.Replay(func(data []byte) error {
		position, effects, err := decodeBatch(schema, data)
		if err != nil {
			return fmt.Errorf("%w: %w", wal.ErrMalformed, err)
		}
		return visit(position, effects)
	}, damaged)
}

// resumeLogs readies the replayed logs for writing.
func (s *Store) resumeLogs(logs []*wal.Log) (err error) {
	if err := sweep(s.fs, s.dir, s.manifest); err != nil {
		return err
	}
	for _, segment := range s.manifest.Segments {
		if err := trimChanges(s.fs, s.dir, segment.Changes); err != nil {
			return err
		}
	}
	tables := s.head.tables()
	for i, log := range logs {
		t, ref := tables[i].table, s.manifest.Logs[i]
		if log.Size() == ref.Synced {
			t.log, err = wal.OpenLog(s.fs, pathOf(s.dir, t.ref, logExt), ref)
		} else {
			// After a crash the log is copied, not cut: a reader may be in the
			// torn tail, and after a failed sync the kernel may hold pages that
			// it will never write.
			t.ref = s.newRef()
			t.log, err = log.Copy(s.fs, pathOf(s.dir, t.ref, logExt), t.ref)
		}
		if err == nil && i < len(logs)-1 {
			err = t.log.Close()
		}
		if err != nil {
			return err
		}
		tables[i].logEnd = t.log.Ref().Synced
	}
	return s.saveLogs()
}

// Close finishes short background work, abandons the rest, and releases the
// index. It returns the failure that stopped writes, if there was one.
func (s *Store) Close() (err error) {
	s.closeOnce.Do(func() {
		s.windDown()
		s.commitMu.Lock()
		defer s.commitMu.Unlock()
		s.mu.Lock()
		defer s.mu.Unlock()
		if err = s.failure; err == nil && !s.options.ReadOnly {
			if err = s.head.active().table.log.Close(); err == nil {
				err = s.saveLogs() // with its length on record, any cut in the log shows
			}
		}
		s.visible.Swap(nil).Release()
		err = errors.Join(err, s.releaseAll())
	})
	return err
}

// releaseAll lets go of whatever load got hold of.
func (s *Store) releaseAll() (err error) {
	s.jobs.cancelAll()
	if s.head != nil {
		for _, p := range s.head.tables() {
			if p.table.log != nil {
				_ = p.table.log.Close() // if it is still open, something has failed already
			}
		}
		err = s.head.release()
	}
	s.removeGarbage()
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}
