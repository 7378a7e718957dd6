package cluster

import (
	"errors"
	"strings"
	"testing"

	"github.com/sextant/sextant"
)

func TestCreateOpenDrop(t *testing.T) {
	t.Parallel()
	ctx, nc := testContext(t), loneNATS(t)
	d := Definition{Schema: testSchema, Shards: 2}
	if _, err := Open(ctx, nc, "a"); !errors.Is(err, ErrNoCollection) {
		t.Errorf("before it exists: %v", err)
	}
	c := must(Create(ctx, nc, "a", d))
	if again, opened := must(Create(ctx, nc, "a", d)), must(Open(ctx, nc, "a")); again.ID != c.ID || opened.ID != c.ID || !opened.sameLayout(d) {
		t.Errorf("created %+v, again %+v, opened %+v", c.Definition, again.Definition, opened.Definition)
	}
	if _, err := Create(ctx, nc, "a", Definition{Schema: testSchema, Shards: 3}); !errors.Is(err, sextant.ErrExists) {
		t.Errorf("with other shards: %v", err)
	}
	for name, d := range map[string]Definition{"a.>": d, "": d, "b": {Schema: testSchema}, "c": {Shards: 1}, "d": {Schema: testSchema, Shards: 1, Copies: 6}} {
		if _, err := Create(ctx, nc, name, d); !errors.Is(err, sextant.ErrInvalid) {
			t.Errorf("%q, %+v: %v", name, d, err)
		}
	}
	check(t, c.Drop(ctx))
	if streams := must(c.js.AccountInfo(ctx)).Streams; streams != 0 {
		t.Errorf("%d streams are left", streams)
	}
}

// embeddedOptions only reads these addresses; nothing listens on them.
func TestEmbeddedServerIsOnLoopbackAndSyncs(t *testing.T) {
	for _, address := range []string{":7722", "0.0.0.0:7722", "192.0.2.1:7722", "127.0.0.1", "127.0.0.1:70000"} {
		if _, err := embeddedOptions("", address); err == nil {
			t.Errorf("%s is accepted", address)
		}
	}
	if o := must(embeddedOptions("", DefaultAddress)); !o.SyncAlways || o.Host != "127.0.0.1" || o.HTTPPort != 0 || o.Cluster.Port != 0 {
		t.Errorf("the options are %+v", o)
	}
}

func TestEmbeddedServerReportsATakenPort(t *testing.T) {
	t.Parallel()
	taken := loneNATS(t).ConnectedAddr()
	if _, err := StartEmbedded(t.TempDir(), taken, nil); err == nil || !strings.Contains(err.Error(), taken) {
		t.Error(err)
	}
}

func TestConnectWithAPassword(t *testing.T) {
	t.Parallel()
	options := must(embeddedOptions(t.TempDir(), "127.0.0.1:0"))
	options.Username, options.Password, options.AuthTimeout = "sextant", "right", generous.Seconds()
	e := must(startEmbedded(options, orSilent(nil)))
	defer func() { check(t, e.Close()) }()
	withPassword := func(password string) Endpoint {
		return Endpoint{URL: strings.Replace(e.URL(), "//", "//sextant:"+password+"@", 1)}
	}
	if _, err := Connect(withPassword("wrong"), nil); err == nil || strings.Contains(err.Error(), "wrong") {
		t.Errorf("with a wrong password: %v", err)
	}
	nc := must(Connect(withPassword("right"), nil))
	defer nc.Close()
	must(Create(testContext(t), nc, "a", Definition{Schema: testSchema, Shards: 1}))
}
