//go:build unix

package main

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sextant/sextant"
)

func TestPipesAreAnsweredLineByLine(t *testing.T) {
	sh := newShell(t)
	put := startSextant(sh, "put", "idx", "-", "--json")
	for n := 1; n <= 3; n++ {
		if got := put.ask(sh, fmt.Sprintf(`{"id":%d,"vector":[%[1]d]}`, n)); got != fmt.Sprintf(`{"acknowledged":%d}`, n) {
			t.Fatalf("got %s", got)
		}
	}

	// Readers work beside the writer, and a second writer is refused.
	search := startSextant(sh, "search", "idx", "-", "--json")
	for n := range uint64(3) {
		if got := search.ask(sh, fmt.Sprint("[", n+1, "]")); decode[sextant.Result](t, got).Hits[0].ID != sextant.IntID(n+1) {
			t.Errorf("got %s", got)
		}
	}
	for _, line := range []string{"info idx", "get idx 3", "check idx", "export idx -", "backup idx copy"} {
		sh.ok(strings.Fields(line)...)
	}
	sh.fails(1, "lock", "delete", "idx", "1")

	for _, p := range []*process{put, search} {
		sh.check(p.Process.Signal(os.Interrupt))
		p.wasInterrupted(sh)
	}
	sh.prints("deleted 3 items", "delete", "idx", "1", "2", "3")
}

func (p *process) wasInterrupted(sh *shell) {
	sh.Helper()
	if _ = p.Wait(); p.ProcessState.ExitCode() != 1 || !strings.Contains(p.stderr.String(), "interrupted") {
		sh.Fatalf("%q: %v: %s", p.Args[1:], p.ProcessState, &p.stderr)
	}
}

func TestKilledPutLosesNothingAcknowledged(t *testing.T) {
	sh := newShell(t)
	stored := 0
	for _, until := range []int{1, 700, 3000} {
		if testing.Short() {
			until = min(until, 700)
		}
		p := startSextant(sh, "put", "idx", "-", "--json", "--batch", "100")
		go func(id int) {
			for w, err := bufio.NewWriter(p.stdin), error(nil); err == nil; id++ {
				_, err = fmt.Fprintf(w, `{"id":%d,"vector":[%[1]d,%d],"n":%[1]d}`+"\n", id, id%7)
			}
		}(stored)
		acknowledged := 0
		for killed := false; p.stdout.Scan(); {
			if acknowledged = decode[map[string]int](t, p.stdout.Text())["acknowledged"]; acknowledged >= until && !killed {
				sh.check(p.Process.Kill())
				killed = true
			}
		}
		if _ = p.Wait(); acknowledged < until {
			t.Fatalf("put ended early: %s", &p.stderr)
		}

		// What survives is a prefix of the input that covers every acknowledgement.
		lines := strings.Split(sh.exported("idx"), "\n")
		if len(lines) < stored+acknowledged {
			t.Fatalf("%d items survive of %d acknowledged", len(lines), stored+acknowledged)
		}
		for _, line := range lines {
			id, _ := decode[sextant.Item](t, line).ID.Int()
			if want := fmt.Sprintf(`{"id":%d,"vector":[%[1]d,%d],"n":%[1]d}`, id, id%7); line != want || id >= uint64(len(lines)) {
				t.Fatalf("got %s among %d items", line, len(lines))
			}
		}
		stored = len(lines)
		sh.prints("ok", "check", "idx")
	}
}

func TestInterruptedBuildLeavesNoIndexAndResumes(t *testing.T) {
	sh := newShell(t)
	sh.writeRandom("base.u8bin", 500, 16)
	data, err := os.ReadFile("base.u8bin")
	sh.check(err)
	args := []string{"build", "-", "idx", "--format", "u8bin", "--json"}

	// With half of its input withheld, the build is certain to be under way.
	p := startSextant(sh, args...)
	_, err = p.stdin.Write(data[:len(data)/2])
	sh.check(err)
	for waited := 0; ; waited++ {
		if begun, _ := filepath.Glob("idx*"); len(begun) > 0 {
			break
		} else if waited == 6000 {
			t.Fatal("the build never began")
		}
		time.Sleep(10 * time.Millisecond)
	}
	sh.check(p.Process.Signal(os.Interrupt))
	p.wasInterrupted(sh)
	if _, err := os.Stat("idx"); err == nil {
		t.Error("a half-written index was left")
	}

	info := decode[sextant.Info](t, sh.pipe(string(data)).ok(args...))
	if left, _ := filepath.Glob("idx*"); info.Count != 500 || len(left) != 1 {
		t.Errorf("got %d items, and the files %v", info.Count, left)
	}
	sh.prints("ok", "check", "idx")
}
