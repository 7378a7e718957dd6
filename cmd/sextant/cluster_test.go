package main

import (
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/cluster"
)

func TestClusterUpSurvivesBeingKilled(t *testing.T) {
	sh := newServiceShell(t)
	sh.writeRandom("base.fbin", 100, 2)
	local := []string{"--listen", anyPort, "--nats-listen", anyPort}
	sh.fails(1, "needs an INPUT or --dim", append([]string{"cluster", "up", "demo"}, local...)...)
	up := append([]string{"cluster", "up", "demo", "base.fbin"}, local...)
	s := startService(sh, up...)
	s.answers(200, `{"acknowledged":1}`, "POST /v1/items", `{"items":[{"id":500,"vector":[-3,-4],"tag":"new"}]}`)
	s.answers(200, `"vector"`, "DELETE /v1/items/7", "")
	s.kill()

	s = startService(sh, up...)
	s.answers(200, `[{"id":500,"distance":0,"attrs":{"tag":"new"}}]`, "POST /v1/search", `{"vector":[-3,-4],"k":1,"with_attrs":true}`)
	s.answers(404, "not found", "GET /v1/items/7", "")
	s.answers(200, `"count":100`, "GET /v1/info", "")
	for try := 0; ; try++ { // on a busy machine, a replica can miss the roll call
		out, _ := sh.run("cluster", "status", "--nats", s.NATS)
		if strings.Count(out, "serving") == 4 {
			break
		} else if try == 200 {
			t.Fatalf("the status is %s%s", out, sh.stderr)
		}
	}
	if s.interrupt(); !strings.Contains(s.stderr.String(), "is not loaded") {
		t.Errorf("the second start says %s", &s.stderr)
	}
}

func TestClusterOfSeparateProcesses(t *testing.T) {
	sh := newServiceShell(t)
	sh.writeRandom("base.fbin", 100, 2)
	sh.write("bad.jsonl", `{"id":1,"vector":[1,2]}`+"\n"+`{"id":2,"vector":[1e30,0]}`)
	nats := startService(sh, "cluster", "nats", "data", "--nats-listen", anyPort)
	t.Setenv("SEXTANT_NATS", nats.NATS)

	sh.fails(1, "no such collection", "cluster", "status")
	sh.fails(2, "1 to 256 shards", "cluster", "create", "--dim", "2", "--shards", "0")
	sh.ok("cluster", "create", "--dim", "2", "--shards", "1")
	sh.fails(1, "bad.jsonl: line 2", "cluster", "load", "bad.jsonl")
	sh.fails(1, "cluster reshard", "cluster", "load", "base.fbin", "--shards", "2")
	sh.prints("loaded 100 items into 1 shard of collection default", "cluster", "load", "base.fbin")
	sh.fails(1, "--force", "cluster", "load", "base.fbin")
	sh.prints(`{"collection":"wide","shards":2,"loaded":100}`, "cluster", "reshard", "wide", "--shards", "2", "--json")
	sh.fails(2, "--force", "cluster", "drop")
	sh.ok("cluster", "drop", "--force")

	wide := func(args ...string) []string { return append([]string{"cluster", "--collection", "wide"}, args...) }
	first := startService(sh, wide("replica", "a", "--shard", "0")...)
	router := startService(sh, wide("router", "--listen", anyPort)...)
	router.answers(503, "shard 1", "POST /v1/search", `{"vector":[0,0]}`)
	router.answers(200, `"partial":true,"missing_shards":[1]`, "POST /v1/search", `{"vector":[0,0],"allow_partial":true}`)
	status := decode[cluster.Status](t, sh.fails(1, "no replica", wide("status", "--json", "--wait", "1ms")...))
	if status.OK || status.Shards[1].SnapshotPosition != 1 {
		t.Errorf("the status is %+v", status)
	}

	second := startService(sh, wide("replica", "b", "--shard", "0,1")...)
	first.kill()
	router.answers(200, `"count":100`, "GET /v1/info", "")
	for _, s := range []*service{router, second, nats} {
		s.interrupt()
	}
	sh.ok("check", "b/wide/shard-1-0/index")
}
