package vamana

import (
	"cmp"
	"fmt"

	"github.com/sextant/sextant/vector"
)

const (
	// MaxNodes is the most vectors that a graph can hold.
	MaxNodes = 1<<32 - 2
	// MaxDegree is the largest Options.Degree.
	MaxDegree = 1024
)

// Options tune how a graph is built. Zero values and nil give good defaults.
type Options struct {
	// Degree is the most edges that leave a node, from 2 to MaxDegree; 32 by
	// default. Link takes it from the graph instead.
	Degree int
	// BuildEffort is the list size of the search that finds a new node's edges;
	// 100 by default. Link does not search.
	BuildEffort int
	// Alpha, at least 1, is how many times smaller the squared distance from a
	// kept neighbour must be for a candidate to be pruned; 1.2 by default.
	Alpha float32
	// Threads is the number of goroutines; one for each core by default.
	Threads int
	// Progress, if set, is told how many nodes' worth of work is done. Any
	// goroutine of the build may call it.
	Progress func(done int)
}

// resolve checks the options and m, and fills in the defaults.
func (o *Options) resolve(m vector.Matrix) (Options, error) {
	var r Options
	if o != nil {
		r = *o
	}
	r.Degree, r.BuildEffort, r.Alpha = cmp.Or(r.Degree, 32), cmp.Or(r.BuildEffort, 100), cmp.Or(r.Alpha, 1.2)
	if r.Progress == nil {
		r.Progress = func(int) {}
	}
	if err := m.Validate(); err != nil {
		return r, err
	}
	switch {
	case r.Degree < 2 || r.Degree > MaxDegree:
		return r, invalid("degree %d is not from 2 to %d", r.Degree, MaxDegree)
	case r.BuildEffort < 1:
		return r, invalid("build effort %d is below %d", r.BuildEffort, 1)
	case !(r.Alpha >= 1):
		return r, fmt.Errorf("%w: alpha %g is below 1", vector.ErrInvalid, r.Alpha)
	case len(m.Data)%m.Size() != 0:
		return r, invalid("%d bytes are not whole vectors of %d", len(m.Data), m.Size())
	case int64(m.Len()) > MaxNodes:
		return r, fmt.Errorf("%w: %d vectors are more than %d", vector.ErrInvalid, m.Len(), uint32(MaxNodes))
	}
	return r, nil
}

func invalid(format string, got, limit int) error {
	return fmt.Errorf("%w: %s", vector.ErrInvalid, fmt.Sprintf(format, got, limit))
}
