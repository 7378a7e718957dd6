package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// IsLoopback reports whether only this machine can reach a listener on the
// host. It resolves no names.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.Unmap().IsLoopback() || strings.EqualFold(host, "localhost")
}

// checkExposure refuses to offer an index to the network by accident.
func checkExposure(c Config) error {
	host, _, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return fmt.Errorf("the listen address %q is not host:port", c.Listen)
	}
	if !IsLoopback(host) && c.Token == "" && !c.WaiveToken {
		return fmt.Errorf("other machines can reach %s, so it needs a token (--token-file or SEXTANT_TOKEN), or --no-auth to waive it", c.Listen)
	}
	return nil
}

// A guard decides who may ask.
type guard struct {
	tokenHash   []byte // nil without a token
	checkHost   bool
	hosts       []string
	crossOrigin http.CrossOriginProtection
}

func newGuard(c Config) *guard {
	g := &guard{hosts: c.AllowedHosts}
	if c.Token != "" {
		g.tokenHash = hash(c.Token)
	} else {
		host, _, _ := net.SplitHostPort(c.Listen)
		g.checkHost = IsLoopback(host)
	}
	return g
}

// hash lets tokens of any length be compared in constant time.
func hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

func (g *guard) check(r *http.Request, public bool) error {
	switch {
	case public:
		return nil
	case g.crossOrigin.Check(r) != nil:
		return refuse(http.StatusForbidden, "a web page of another origin may not use this server")
	case g.checkHost && !g.knowsHost(r.Host):
		return refuse(http.StatusForbidden, "the host %q is not this server; allow it with --allow-host, or use a token", r.Host)
	case g.tokenHash != nil && !g.hasToken(r):
		return refuse(http.StatusUnauthorized, "the request needs the header Authorization: Bearer, with the server's token")
	}
	return nil
}

// knowsHost stops DNS rebinding, by which a page points its own name at
// loopback and so becomes the same origin as the server.
func (g *guard) knowsHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return host == "" || IsLoopback(strings.Trim(host, "[]")) ||
		slices.ContainsFunc(g.hosts, func(allowed string) bool { return strings.EqualFold(allowed, host) })
}

func (g *guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(hash(token), g.tokenHash) == 1
}
