// Package cli is what the commands share: exit statuses, Ctrl-C, flags for
// sizes and input files, progress bars, tables and JSON.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// The exit statuses.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

// ErrReported makes a command fail without a message, having printed its own.
var ErrReported = errors.New("failure already reported")

type usageError struct{ error }

// Usagef returns an error about how a command was called, which exits with 2.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Main runs the command line and exits. The first Ctrl-C cancels the command's
// context, and a second ends the process at once.
func Main(root *cobra.Command) {
	releaseStartupPages()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(Run(ctx, root, os.Args[1:]))
}

// Run executes one command line and returns its exit status. An error from
// before a command's RunE starts is wrong usage.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	started := false
	markStart(root, &started)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args for nil
	cmd, err := root.ExecuteContextC(ctx)
	_, wrongUsage := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, ErrReported):
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		Notef(cmd, "interrupted")
	case wrongUsage || !started:
		Notef(cmd, "%v\nUsage: %s\nRun '%s --help' for more.", err, cmd.UseLine(), cmd.CommandPath())
		return exitUsage
	default:
		Notef(cmd, "%v", err)
	}
	return exitFailure
}

func markStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		markStart(sub, started)
	}
}

// Notef prints a warning or an error to standard error, after the program's name.
func Notef(cmd *cobra.Command, format string, args ...any) {
	lines := strings.Split(fmt.Sprintf(format, args...), "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	w := cmd.ErrOrStderr()
	if isTerminal(w) {
		_, _ = fmt.Fprint(w, clearLine) // a progress bar may be there
	}
	_, _ = fmt.Fprintf(w, "%s: %s\n", cmd.Root().Name(), strings.Join(lines, "\n"))
}
