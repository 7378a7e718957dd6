package served

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"
)

// A process is a server that this run has started.
type process struct {
	URL  string `json:"url"`
	NATS string `json:"nats"`

	cmd    *exec.Cmd
	stop   context.CancelFunc
	stderr bytes.Buffer
}

func (b *bench) command(ctx context.Context, args []string) *process {
	p := &process{cmd: exec.CommandContext(ctx, b.Program, args...)}
	// A token or a NATS address that is meant for a real deployment must not apply.
	p.cmd.Env = append(os.Environ(), "SEXTANT_TOKEN=", "SEXTANT_NATS=", "SEXTANT_NATS_CREDS=")
	p.cmd.Stderr = &p.stderr
	p.cmd.Cancel = func() error {
		if p.cmd.Process.Signal(os.Interrupt) != nil {
			return p.cmd.Process.Kill()
		}
		return nil
	}
	p.cmd.WaitDelay = time.Minute
	return p
}

func (p *process) failure(err error) error {
	return fmt.Errorf("%s: %w\n%s", p.cmd, err, bytes.TrimSpace(p.stderr.Bytes()))
}

// run runs a command to its end.
func (b *bench) run(ctx context.Context, args ...string) error {
	p := b.command(ctx, args)
	if err := p.cmd.Run(); ctx.Err() != nil {
		return ctx.Err()
	} else if err != nil {
		return p.failure(err)
	}
	return nil
}

// start returns once the server has printed that it is ready.
func (b *bench) start(ctx context.Context, args ...string) (*process, error) {
	ctx, stop := context.WithCancel(ctx)
	p := b.command(ctx, append(args, "--json"))
	p.stop = stop
	stdout, err := p.cmd.StdoutPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	if err == nil {
		if err = json.NewDecoder(stdout).Decode(p); err == nil {
			b.processes = append(b.processes, p)
			return p, nil
		}
	}
	stop()
	_ = p.cmd.Wait()
	return p, p.failure(err)
}

// stopAll stops the processes in the reverse of their order, so NATS goes last.
func (b *bench) stopAll() (err error) {
	for _, p := range slices.Backward(b.processes) {
		p.stop()
		if waitErr := p.cmd.Wait(); p.cmd.ProcessState.ExitCode() > 0 {
			err = errors.Join(err, p.failure(waitErr))
		}
	}
	return err
}
