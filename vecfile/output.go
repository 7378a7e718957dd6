package vecfile

import (
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
)

// An output is a file that appears under its name only once it is complete.
type output struct {
	path   string
	stream io.Writer // where the bytes go, in order
	seeker *os.File  // or where they go in any order, if that was asked for

	zip    *gzip.Writer
	file   *os.File // nil for standard output
	staged bool     // file is to be renamed to path
}

func createOutput(path string, stdout io.Writer, seekable bool) (*output, error) {
	out := &output{path: path, stream: cmp.Or[io.Writer](stdout, os.Stdout)}
	if path != "-" {
		if err := out.openFile(); err != nil {
			return nil, err
		}
	}
	if strings.EqualFold(filepath.Ext(path), ".gz") {
		out.zip = gzip.NewWriter(out.stream)
		out.stream = out.zip
	}
	if !seekable {
		return out, nil
	}
	if out.staged && out.zip == nil {
		out.seeker = out.file
		return out, nil
	}
	var err error
	if out.seeker, err = os.CreateTemp("", "vecfile-*"); err != nil {
		return nil, errors.Join(err, out.discard())
	}
	return out, nil
}

func (out *output) openFile() (err error) {
	if stat, err := os.Stat(out.path); err == nil && !stat.Mode().IsRegular() {
		out.file, err = os.OpenFile(out.path, os.O_WRONLY, 0) // a pipe or a device must not be replaced
		out.stream = out.file
		return err
	}
	if target, err := filepath.EvalSymlinks(out.path); err == nil {
		out.path = target
	}
	staging := filepath.Join(filepath.Dir(out.path), fmt.Sprintf(".vecfile-%x.tmp", rand.Uint64()))
	out.file, err = os.OpenFile(staging, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		failure.Op, failure.Path = "create", out.path
	}
	out.stream, out.staged = out.file, true
	return err
}

// commit completes the file and gives it its name.
func (out *output) commit() error {
	if err := out.flush(); err != nil {
		return errors.Join(err, out.discard())
	}
	err := out.close()
	if !out.staged {
		return err
	}
	if err == nil {
		err = os.Rename(out.file.Name(), out.path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(out.file.Name()))
	}
	return nil
}

func (out *output) flush() error {
	if out.seeker != nil && out.seeker != out.file {
		if _, err := io.Copy(out.stream, out.seeker); err != nil {
			return err
		}
	}
	if out.zip != nil {
		if err := out.zip.Close(); err != nil {
			return err
		}
	}
	if out.staged {
		return out.file.Sync()
	}
	return nil
}

// discard leaves whatever had the name before.
func (out *output) discard() error {
	err := out.close()
	if out.staged {
		err = errors.Join(err, os.Remove(out.file.Name()))
	}
	return err
}

func (out *output) close() (err error) {
	if out.seeker != nil && out.seeker != out.file {
		err = errors.Join(out.seeker.Close(), os.Remove(out.seeker.Name()))
	}
	if out.file != nil {
		err = errors.Join(err, out.file.Close())
	}
	return err
}
