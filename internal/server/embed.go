package server

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/sextant/sextant/internal/jsonscan"
	"github.com/sextant/sextant/vector"
)

// An Embedder turns the text of a query into a vector, by asking an endpoint
// that speaks the OpenAI embeddings protocol.
type Embedder struct {
	url, model, key string
	client          *http.Client
}

// NewEmbedder returns a client of the endpoint, whose URL is given in full. The
// model and the bearer key may be empty.
func NewEmbedder(endpoint, model, key string) (*Embedder, error) {
	if u, err := url.Parse(endpoint); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the embeddings endpoint must be an http or https URL")
	}
	return &Embedder{endpoint, model, key, &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 64, IdleConnTimeout: idleTimeout},
		// Users' text goes to the configured address and to no other.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (e *Embedder) embed(ctx context.Context, text string, dim int) ([]float32, error) {
	v, err := e.ask(ctx, text)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, refuse(http.StatusBadGateway, "the embeddings endpoint failed: %v", err)
	case len(v) != dim:
		return nil, refuse(http.StatusBadGateway, "the embeddings endpoint gave %d dimensions, and the index has %d", len(v), dim)
	}
	return v, nil
}

// ask keeps the URL and the endpoint's own words out of its errors, which reach
// clients: either may hold the key.
func (e *Embedder) ask(ctx context.Context, text string) ([]float32, error) {
	body, err := json.Marshal(struct {
		Model    string   `json:"model,omitempty"`
		Input    []string `json:"input"`
		Encoding string   `json:"encoding_format"`
	}{e.model, []string{text}, "float"})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", jsonType)
	if e.key != "" {
		request.Header.Set("Authorization", "Bearer "+e.key)
	}
	response, err := e.client.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // from a *url.Error
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("status %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return decodeEmbedding(io.LimitReader(response.Body, maxQueryBytes))
}

func decodeEmbedding(r io.Reader) ([]float32, error) {
	var answer struct {
		Data []struct {
			Embedding json.RawMessage `json:"embedding"`
		} `json:"data"`
	}
	if err := json.NewDecoder(r).Decode(&answer); err != nil || len(answer.Data) != 1 {
		return nil, errors.New(`its answer is not JSON with one embedding under "data"`)
	}
	return jsonscan.Floats(nil, answer.Data[0].Embedding, vector.MaxDim)
}
