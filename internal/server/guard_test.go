package server

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sextant/sextant"
)

const onePut = `{"items":[{"id":1,"vector":[1,2]}]}`

// Validate only reads these addresses; nothing listens on them.
func TestOnlyLoopbackNeedsNoToken(t *testing.T) {
	for address, loopback := range map[string]bool{
		"": true, "127.0.0.1:7700": true, "127.8.9.1:0": true, "[::1]:7700": true, "localhost:7700": true,
		":7700": false, "0.0.0.0:7700": false, "[::]:7700": false, "192.0.2.1:7700": false, "localhost.example:7700": false,
	} {
		if err := (Config{Listen: address}).Validate(); (err == nil) != loopback {
			t.Errorf("%q without a token: %v", address, err)
		}
		for _, c := range []Config{{Listen: address, Token: "secret"}, {Listen: address, WaiveToken: true}} {
			if err := c.Validate(); err != nil {
				t.Errorf("%+v: %v", c, err)
			}
		}
	}
	for _, c := range []Config{{Listen: "7700"}, {MaxK: -1}, {MaxK: sextant.MaxK + 1}, {CertFile: "cert.pem"}} {
		if c.Validate() == nil {
			t.Errorf("%+v is accepted", c)
		}
	}
}

func TestToken(t *testing.T) {
	s := newServer(t, newIndex(t, sextant.Schema{Dim: 2}), Config{Token: "secret"})
	for _, header := range []string{"", "secret", "Bearer", "Bearer secre", "Bearer secret2", "Basic secret"} {
		expect(t, do(t, s, "POST", "/v1/items", onePut, "Authorization", header), 401, "token")
		expect(t, do(t, s, "GET", "/metrics", "", "Authorization", header), 401, "token")
	}
	expect(t, do(t, s, "GET", "/healthz", ""), 200, "ok")
	expect(t, do(t, s, "GET", "/v1/info", "", "Authorization", "bearer secret", "Host", "db.example"), 200, `"count":0`)
}

func TestWebPagesCannotWrite(t *testing.T) {
	s := newServer(t, newIndex(t, sextant.Schema{Dim: 2}), Config{AllowedHosts: []string{"db.example"}})
	for _, headers := range [][]string{
		{"Origin", "https://page.example", "Content-Type", "text/plain"},
		{"Origin", "null"},
		{"Origin", "http://localhost:3000", "Sec-Fetch-Site", "same-site"},
		{"Sec-Fetch-Site", "cross-site"},
		// The page's own name now resolves to loopback.
		{"Host", "page.example:7700", "Origin", "http://page.example:7700", "Sec-Fetch-Site", "same-origin"},
	} {
		expect(t, do(t, s, "POST", "/v1/items", onePut, headers...), 403, "")
	}
	expect(t, do(t, s, "GET", "/v1/info", "", "Host", "page.example"), 403, "--allow-host")
	for _, host := range []string{"localhost", "127.0.0.1:7700", "[::1]:7700", "DB.example:443"} {
		expect(t, do(t, s, "GET", "/v1/info", "", "Host", host), 200, `"count":0`)
	}
}

func TestTLS(t *testing.T) {
	donor := httptest.NewTLSServer(http.NotFoundHandler()) // of a certificate for 127.0.0.1
	defer donor.Close()
	certificate := donor.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(t.TempDir(), "both.pem")
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := os.WriteFile(file, both, 0o600); err != nil {
		t.Fatal(err)
	}
	url, _ := run(t, newIndex(t, sextant.Schema{Dim: 2}), Config{CertFile: file, KeyFile: file})
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	defer client.CloseIdleConnections()
	if status, text := post(t.Context(), client, url+"/v1/items", onePut); status != 200 || !strings.HasPrefix(url, "https:") {
		t.Errorf("%s: %d %s", url, status, text)
	}
}
