package server

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"sync"

	"github.com/sextant/sextant/internal/jsonscan"
)

const (
	maxQueryBytes  = 2 << 20  // room for the longest vector with the longest filter
	maxPooledBytes = 64 << 10 // larger buffers are rare, and would stay resident
)

var bodies = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// bodySize returns the most that the body can hold, or refuses it unread.
func bodySize(r *http.Request, limit int64) (int64, error) {
	switch {
	case limit == 0:
		return 0, nil
	case r.ContentLength > limit:
		return 0, bodyTooLarge(limit)
	case r.ContentLength < 0:
		return limit, nil
	}
	return r.ContentLength, nil
}

func bodyTooLarge(limit int64) error {
	return refuse(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d bytes", limit)
}

// readBody reads to the end, after which net/http notices a client that leaves.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) (*bytes.Buffer, error) {
	body := bodies.Get().(*bytes.Buffer)
	if limit == 0 {
		return body, nil
	}
	body.Grow(int(max(r.ContentLength, 0)) + bytes.MinRead)
	_, err := body.ReadFrom(http.MaxBytesReader(w, r.Body, limit))
	if err == nil {
		return body, nil
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, bodyTooLarge(limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, refuse(http.StatusRequestTimeout, "the body did not arrive within the time limit")
	}
	return nil, badRequest("cannot read the body: %v", err)
}

func releaseBody(body *bytes.Buffer) {
	if body.Cap() <= maxPooledBytes {
		body.Reset()
		bodies.Put(body)
	}
}

// fields maps the names that a request may hold to their parsers.
type fields[T any] map[string]func(request *T, value []byte) error

// parse fills the request from a JSON object. A field that is null is absent;
// one that is unknown is refused, as it is probably a misspelt filter or option.
func (f fields[T]) parse(request *T, body []byte) error {
	members, err := jsonscan.Object(make([]jsonscan.Member, 0, 8), body)
	if err != nil {
		return badRequest("the body is not valid: %v", err)
	}
	for _, m := range members {
		set := f[m.Name]
		switch {
		case set == nil:
			return badRequest("unknown field %s", jsonscan.Excerpt([]byte(m.Name)))
		case string(m.Value) == "null":
		default:
			if err := set(request, m.Value); err != nil {
				return badRequest("field %q: %v", m.Name, err)
			}
		}
	}
	return nil
}

func parseScalar[T int | bool | float32 | float64](to *T, value []byte, what string) error {
	if json.Unmarshal(value, to) != nil {
		return errors.New("expected " + what + ", found " + jsonscan.Excerpt(value))
	}
	return nil
}

func parseInt(to *int, value []byte) error   { return parseScalar(to, value, "an integer") }
func parseBool(to *bool, value []byte) error { return parseScalar(to, value, "true or false") }

func parseText(to *string, value []byte) (err error) {
	*to, err = jsonscan.String(value)
	return err
}
