package vecfile

import (
	"errors"
	"io"
)

func openText(*input) (decoder, error)    { return nil, errors.ErrUnsupported }
func openParquet(*input) (decoder, error) { return nil, errors.ErrUnsupported }

func newJSONEncoder(io.Writer, bool, bool) encoder                { return nil }
func newCSVEncoder(io.Writer, Format, contents) encoder           { return nil }
func newParquetEncoder(io.Writer, contents, WriteOptions) encoder { return nil }
