package cli

import (
	"bytes"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{"512MiB": 512 << 20, "2GB": 2e9, "1.5 kib": 1536, "0": 0, "1,5GB": -1, "-1": -1, "lots": -1, "9EiB": -1} {
		var got int64
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		SizeVar(flags, &got, "size", "")
		if err := flags.Set("size", text); err != nil {
			got = -1
		}
		if got != want {
			t.Errorf("%s is %d, want %d", text, got, want)
		}
	}
}

func TestTableShowsControlCharactersAsText(t *testing.T) {
	var out bytes.Buffer
	table := NewTable(&out, "ID", "N")
	table.Row("é\x1b[2J\t\n\u202e\xff", "1")
	if err := table.Flush(); err != nil {
		t.Fatal(err)
	}
	if want := "ID                   N\n" + `é\x1b[2J\t\n\u202e�  1` + "\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestProgressShowsOnlyOnATerminal(t *testing.T) {
	var file, terminal bytes.Buffer
	for _, p := range []*Progress{NewProgress(&file), {terminal: &terminal}} {
		p.Update("reading", 5, 0)
		p.Update("linking", 20, 10)
		p.Done()
	}
	if drawn := terminal.String(); file.Len() > 0 || !strings.Contains(drawn, "linking") || !strings.HasSuffix(drawn, clearLine) {
		t.Errorf("drew %q in a file and %q on a terminal", &file, drawn)
	}
}
