package table

import (
	"bytes"
	"context"
	"errors"

	"github.com/sextant/sextant/internal/vfs"
)

// Recover opens a table whatever damage it has, and reports what is wrong
// outside its pages. If the index is lost, so is the metadata, and the pages
// are found by reading the file. Lookups then fail for just those keys that a
// damaged part may have held.
func Recover(fs vfs.FS, path string, identity uint64, report func(*vfs.CorruptError)) (*Reader, error) {
	return open(fs, path, identity, func(r *Reader) error {
		var damage *vfs.CorruptError
		if err := r.readHead(); errors.As(err, &damage) {
			report(damage)
		} else if err != nil {
			return err
		}
		if err := r.readIndex(); !errors.As(err, &damage) {
			return err
		}
		report(damage)
		r.clearIndex()
		return r.rebuildIndex()
	})
}

// rebuildIndex indexes each sound page, and each stretch between two of them as
// one page more, which fails when it is read.
func (r *Reader) rebuildIndex() error {
	c := r.Cursor()
	defer func() { _ = c.Close() }()
	var aboveLast []byte
	end := int64(headBytes) // of the last sound page
	for offset := end; offset+frameOverhead <= r.size; {
		size, err := c.probe(offset)
		if errors.Is(err, vfs.ErrCorrupt) {
			if offset, err = r.findTag(offset + 1); err == nil {
				continue
			}
		}
		if err != nil {
			return err
		}
		if offset > end {
			r.addPage(offset-end, aboveLast)
			aboveLast = append(aboveLast[:0], c.key...)
		}
		r.addPage(size, aboveLast)
		for c.step() {
		}
		aboveLast = append(append(aboveLast[:0], c.key...), 0)
		offset += size
		end = offset
	}
	r.addPage(0, aboveLast) // the file may have been cut, so any later key is in doubt
	return nil
}

// probe moves to the first entry of the page at offset, if one is there, and
// returns the page's size.
func (c *Cursor) probe(offset int64) (int64, error) {
	var header [frameHeader]byte
	if err := c.readAt(header[:], offset); err != nil {
		return 0, err
	}
	size := frameOverhead + int64(le.Uint32(header[4:]))
	if size > min(maxPageBytes, c.table.size-offset) {
		return 0, vfs.ErrCorrupt
	}
	body, err := c.read(tagPage, offset, size)
	if c.err = err; err == nil && c.splitPage(body) {
		c.restart(0)
	}
	return size, c.err
}

// findTag returns the first offset from start on at which a page may begin, or
// the size of the file.
func (r *Reader) findTag(start int64) (int64, error) {
	f, buffer := r.framer(), make([]byte, 4*pageBytes)
	for ; start+frameOverhead <= r.size; start += int64(len(buffer) - len(tagPage)) {
		chunk := buffer[:min(int64(len(buffer)), r.size-start)]
		if err := f.readAt(chunk, start); err != nil {
			return 0, err
		}
		if i := bytes.Index(chunk, []byte(tagPage)); i >= 0 {
			return start + int64(i), nil
		}
	}
	return r.size, nil
}

// Damage is a page that failed verification.
type Damage struct {
	*vfs.CorruptError
	// The page held keys from Low up to but not including High. A nil High is no bound.
	Low, High []byte
}

// Verify reads every page, and reports each that is damaged or out of order.
// It calls inspect with the cursor on each entry, for it to call Fail if need be.
func (r *Reader) Verify(ctx context.Context, inspect func(*Cursor), report func(Damage)) error {
	for page := range r.pageCount() {
		if err := ctx.Err(); err != nil {
			return err
		}
		damage := Damage{Low: r.separator(page)}
		if r.pages[page].lone {
			damage.High = append(bytes.Clone(damage.Low), 0)
		} else if page+1 < r.pageCount() {
			damage.High = r.separator(page + 1)
		}
		if err := r.verifyPage(page, damage.Low, damage.High, inspect); errors.As(err, &damage.CorruptError) {
			report(damage)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) verifyPage(page int, low, high []byte, inspect func(*Cursor)) error {
	c := r.Cursor()
	least := bytes.Clone(low)
	for ok := c.load(page) && c.restart(0); ok; ok = c.step() {
		if bytes.Compare(c.key, least) < 0 || high != nil && bytes.Compare(c.key, high) >= 0 {
			c.Fail("a page's keys are out of order")
		}
		least = append(append(least[:0], c.key...), 0)
		inspect(c)
	}
	return c.Close()
}
