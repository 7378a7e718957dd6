package server

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sextant/sextant"
)

// mockEncoder speaks the OpenAI protocol, and fails in the way that a text names.
func mockEncoder(t *testing.T) *Embedder {
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			Model string
			Input []string
		}
		err := json.NewDecoder(r.Body).Decode(&request)
		if err != nil || r.URL.Path != "/v1/embeddings" || request.Model != "tiny" || len(request.Input) != 1 || r.Header.Get("Authorization") != "Bearer key-123" {
			t.Errorf("the endpoint got %s %+v: %v", r.URL, request, err)
			return
		}
		embeddings := map[string]string{"north": "[0,1]", `"east"`: "[1,0]", "long": "[1,2,3]", "null": "[1,null]"}
		switch text := request.Input[0]; text {
		case "refuse":
			http.Error(w, "key-123 is not valid", http.StatusUnauthorized)
		case "redirect":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case "hang":
			<-r.Context().Done()
		default:
			_, _ = io.WriteString(w, `{"object":"list","data":[{"index":0,"embedding":`+embeddings[text]+`}]}`)
		}
	}))
	t.Cleanup(mock.Close)
	embedder, err := NewEmbedder(mock.URL+"/v1/embeddings", "tiny", "key-123")
	if err != nil {
		t.Fatal(err)
	}
	return embedder
}

const compass = `{"items":[{"id":1,"vector":[0,1],"title":"up"},{"id":2,"vector":[1,0],"title":"not north"}]}`

func TestTextInPlaceOfAVector(t *testing.T) {
	s := newServer(t, newIndex(t, sextant.Schema{Dim: 2}), Config{Embedder: mockEncoder(t)})
	expect(t, do(t, s, "POST", "/v1/items", compass), 200, "2")
	expect(t, do(t, s, "POST", "/v1/search", `{"embed":"north","k":1}`), 200, `[{"id":1,"distance":0}]`)
	expect(t, do(t, s, "POST", "/v1/search", `{"text":"\"east\"","k":1}`), 200, `[{"id":2,"distance":0}]`)
	expect(t, do(t, s, "POST", "/v1/search", `{"embed":"north","vector":[1,2]}`), 400, "not both")
	expect(t, do(t, s, "POST", "/v1/search", `{"embed":"hang","timeout_ms":20}`), 408, "time limit")
	for text, says := range map[string]string{"refuse": "401", "redirect": "307", "long": "3 dimensions", "null": "coordinate 1", "garbage": "not JSON"} {
		if reason := expect(t, do(t, s, "POST", "/v1/search", `{"embed":"`+text+`"}`), 502, says); strings.Contains(reason, "key-123") {
			t.Errorf("the key leaks in %q", reason)
		}
	}
	if _, err := NewEmbedder("", "", ""); err == nil {
		t.Error("an empty endpoint is accepted")
	}
}

func TestTextMeansKeywordsWhereThereAreSome(t *testing.T) {
	s := newServer(t, newIndex(t, sextant.Schema{Dim: 2, Keywords: []string{"title"}}), Config{Embedder: mockEncoder(t)})
	expect(t, do(t, s, "POST", "/v1/items", compass), 200, "2")
	expect(t, do(t, s, "POST", "/v1/search", `{"text":"north"}`), 200, `[{"id":2,`)
	expect(t, do(t, s, "POST", "/v1/search", `{"text":"up","embed":"north"}`), 200, `[{"id":1,`)
}
