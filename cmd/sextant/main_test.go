package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/sextant/sextant/internal/cli"
	"github.com/sextant/sextant/vecfile"
)

// asCommand, in the environment, makes the test binary run as sextant.
const asCommand = "SEXTANT_TEST_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// A shell runs commands within the test's process, in a folder of their own.
type shell struct {
	*testing.T
	stdin  string // for the next command
	stderr string // of the last
}

func newShell(t *testing.T) *shell {
	t.Chdir(t.TempDir())
	return &shell{T: t}
}

func (sh *shell) pipe(stdin string) *shell {
	sh.stdin = stdin
	return sh
}

func (sh *shell) run(args ...string) (stdout string, status int) {
	var out, errs bytes.Buffer
	root := rootCommand()
	root.SetIn(strings.NewReader(sh.stdin))
	root.SetOut(&out)
	root.SetErr(&errs)
	ctx, cancel := context.WithCancel(sh.Context())
	defer cancel()
	status = cli.Run(ctx, root, args)
	sh.stdin, sh.stderr = "", errs.String()
	return out.String(), status
}

func (sh *shell) ok(args ...string) string {
	sh.Helper()
	out, status := sh.run(args...)
	if status != 0 {
		sh.Fatalf("%q: status %d: %s", args, status, sh.stderr)
	}
	return out
}

func (sh *shell) prints(want string, args ...string) {
	sh.Helper()
	if got := sh.ok(args...); strings.TrimSpace(got) != want {
		sh.Errorf("%q:\n got %s\nwant %s", args, got, want)
	}
}

func (sh *shell) fails(want int, wantInStderr string, args ...string) string {
	sh.Helper()
	out, status := sh.run(args...)
	if status != want || !strings.Contains(sh.stderr, wantInStderr) {
		sh.Errorf("%q: got status %d and %q, want %d and %q", args, status, sh.stderr, want, wantInStderr)
	}
	return out
}

func (sh *shell) check(err error) {
	sh.Helper()
	if err != nil {
		sh.Fatal(err)
	}
}

func (sh *shell) write(name, text string) { sh.check(os.WriteFile(name, []byte(text), 0o600)) }

// writeRandom saves seeded vectors, and returns them.
func (sh *shell) writeRandom(name string, rows, dim int) (vectors [][]float32) {
	rng := rand.New(rand.NewPCG(uint64(rows), uint64(dim)))
	_, err := vecfile.WriteVectors(name, func(yield func([]float32) bool) {
		for range rows {
			v := make([]float32, dim)
			for i := range v {
				v[i] = float32(rng.IntN(256))
			}
			if vectors = append(vectors, v); !yield(v) {
				return
			}
		}
	}, vecfile.WriteOptions{Dim: dim})
	sh.check(err)
	return vectors
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

// A process is sextant running on its own, with pipes to it.
type process struct {
	*exec.Cmd
	stdin  io.WriteCloser
	stdout *bufio.Scanner
	stderr bytes.Buffer // to be read after Wait
}

func startSextant(sh *shell, args ...string) *process {
	self, err := os.Executable()
	sh.check(err)
	p := &process{Cmd: exec.CommandContext(sh.Context(), self, args...)}
	p.Env, p.Stderr = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0"), &p.stderr
	p.stdin, err = p.StdinPipe()
	sh.check(err)
	stdout, err := p.StdoutPipe()
	sh.check(err)
	p.stdout = bufio.NewScanner(stdout)
	sh.check(p.Start())
	sh.Cleanup(func() { _ = p.Wait() }) // the end of the test's context kills it
	return p
}

// ask sends a line and waits for one in return.
func (p *process) ask(sh *shell, line string) string {
	sh.Helper()
	_, err := io.WriteString(p.stdin, line+"\n")
	if sh.check(err); !p.stdout.Scan() {
		sh.Fatalf("no answer to %s: %v: %s", line, p.Wait(), &p.stderr)
	}
	return p.stdout.Text()
}
