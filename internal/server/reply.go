package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/sextant/sextant"
	"github.com/sextant/sextant/internal/jsonscan"
)

const (
	jsonType = "application/json"

	// statusClientLeft is nginx's code. Only logs and metrics see it.
	statusClientLeft = 499
)

// A refusal is an error that knows its status.
type refusal struct {
	status int
	reason string
}

func (r *refusal) Error() string { return r.reason }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, format, args...)
}

func classify(err error) (status int, reason string) {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.status, r.reason
	}
	switch {
	case errors.Is(err, ErrUnavailable), errors.Is(err, sextant.ErrClosed):
		status = http.StatusServiceUnavailable
	case errors.Is(err, context.DeadlineExceeded):
		return http.StatusRequestTimeout, "the request ran past its time limit"
	case errors.Is(err, context.Canceled):
		status = statusClientLeft
	case errors.Is(err, ErrTooLarge):
		status = http.StatusRequestEntityTooLarge
	case errors.Is(err, sextant.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, sextant.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, sextant.ErrReadOnly):
		status = http.StatusForbidden
	default:
		status = http.StatusInternalServerError
	}
	return status, err.Error()
}

// fail answers with the error and returns the status that it chose.
func fail(w http.ResponseWriter, err error) int {
	status, reason := classify(err)
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	reply(w, status, jsonType, append(jsonscan.AppendString([]byte(`{"error":`), reason), '}'))
	return status
}

func reply(w http.ResponseWriter, status int, contentType string, body []byte) {
	if contentType == jsonType {
		body = append(body, '\n')
	}
	header := w.Header()
	header["Content-Type"] = []string{contentType}
	header["Content-Length"] = []string{strconv.Itoa(len(body))}
	header["X-Content-Type-Options"] = []string{"nosniff"}
	w.WriteHeader(status)
	_, _ = w.Write(body) // fails only if the client has left
}
