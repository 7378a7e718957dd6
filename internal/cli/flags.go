package cli

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/sextant/sextant/pagecache"
)

// A value is a flag defined by its parser.
type value struct {
	kind, text string
	parse      func(string) error
}

func (v *value) Type() string   { return v.kind }
func (v *value) String() string { return v.text }

func (v *value) Set(text string) error {
	v.text = text
	return v.parse(text)
}

// SizeVar defines a flag for a size such as 512MiB or 2GB. Its default is *bytes.
func SizeVar(flags *pflag.FlagSet, bytes *int64, name, usage string) {
	v := &value{kind: "SIZE", parse: func(text string) error {
		n, err := humanize.ParseBytes(text)
		if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") { // humanize reads 1,5GB as 15GB
			return errors.New("write a size as 512MiB or 2GB")
		}
		*bytes = int64(n)
		return nil
	}}
	if *bytes != 0 {
		v.text = strings.ReplaceAll(Bytes(*bytes), " ", "")
	}
	flags.Var(v, name, usage)
}

// TextVar defines a flag for a type that parses itself, such as a metric. The
// usage should name the default.
func TextVar(flags *pflag.FlagSet, target encoding.TextUnmarshaler, name, usage string) {
	flags.Var(&value{kind: "NAME", parse: func(text string) error { return target.UnmarshalText([]byte(text)) }}, name, usage)
}

// choiceVar defines a flag that takes one of a few words, in any case.
func choiceVar[T ~string](flags *pflag.FlagSet, target *T, name, usage string, choices ...string) {
	flags.Var(&value{kind: strings.Join(choices, "|"), parse: func(text string) error {
		if *target = T(strings.ToLower(text)); !slices.Contains(choices, string(*target)) {
			return fmt.Errorf("the choices are %s", strings.Join(choices, ", "))
		}
		return nil
	}}, name, usage)
}

// characterVar defines a flag that takes one of a few characters, or its name.
func characterVar(flags *pflag.FlagSet, target *byte, name, usage, choices string) {
	names := map[string]string{"tab": "\t", `\t`: "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}
	flags.Var(&value{kind: "CHAR", parse: func(text string) error {
		if named, ok := names[strings.ToLower(text)]; ok {
			text = named
		}
		if len(text) != 1 || !strings.Contains(choices, text) {
			return fmt.Errorf("the choices are the characters of %q", choices)
		}
		*target = text[0]
		return nil
	}}, name, usage)
}

// IOVar defines --io.
func IOVar(flags *pflag.FlagSet, mode *pagecache.Mode) {
	TextVar(flags, mode, "io", "how to read the disk: auto, uring or pread (default auto)")
}
