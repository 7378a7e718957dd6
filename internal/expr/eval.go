package expr

import (
	"slices"

	"github.com/sextant/sextant/record"
)

// Is reports whether the node has the given truth for an item. As in SQL there
// is a third outcome: a condition on a missing value is neither true nor false.
func (n *Node) Is(truth bool, attrs record.Attrs) bool {
	switch n.Op {
	case Not:
		return n.Operands[0].Is(!truth, attrs)
	case And, Or:
		all := n.NeedsAll(truth)
		for _, operand := range n.Operands {
			if operand.Is(truth, attrs) != all {
				return !all
			}
		}
		return all
	case IsNull:
		return attrs[n.Field].IsNull() == truth
	}
	v := attrs[n.Field]
	return ClassOf(v)&n.Decides() != 0 && n.holds(v) == truth
}

// NeedsAll reports whether an And or an Or has the given truth only when all
// its operands do. Otherwise one is enough.
func (n *Node) NeedsAll(truth bool) bool { return (n.Op == And) == truth }

// Decides returns the classes of value for which a condition other than IsNull
// is true or false.
func (n *Node) Decides() Class {
	class := ClassOf(n.Values[0])
	if class == Text && (n.Op == In || n.Op == Contains || n.Op == Match) {
		return Text | List
	}
	return class
}

func (n *Node) holds(v record.Value) bool {
	switch n.Op {
	case Lt:
		return Compare(v, n.Values[0]) < 0
	case Le:
		return Compare(v, n.Values[0]) <= 0
	case Gt:
		return Compare(v, n.Values[0]) > 0
	case Ge:
		return Compare(v, n.Values[0]) >= 0
	case Match:
		return n.hasWords(v)
	}
	if list, ok := v.List(); ok {
		return slices.ContainsFunc(list, func(s string) bool { return n.hasValue(record.Text(s)) })
	}
	return n.hasValue(v)
}

func (n *Node) hasValue(v record.Value) bool {
	_, found := slices.BinarySearchFunc(n.Values, v, Compare)
	return found
}

func (n *Node) hasWords(v record.Value) bool {
	seen := make([]bool, len(n.Words))
	for word := range WordsOf(v) {
		if i, found := slices.BinarySearch(n.Words, word); found {
			seen[i] = true
		}
	}
	return len(seen) > 0 && !slices.Contains(seen, false)
}

// A Catalog says what an index holds.
type Catalog struct {
	Classes  func(field string) Class // 0 if no item has the field
	Keywords []string
	Empty    bool // an index without items knows no fields, so it refuses none
}

// Check returns the first thing that keeps the tree from running on an index.
// An unknown field is an error only in parsed text, where it may be a typo.
func (t Tree) Check(c Catalog) error {
	if t.root == nil {
		return nil
	}
	if t.lenient {
		c.Classes, c.Empty = func(string) Class { return 0 }, true
	}
	if err := t.root.check(c); err != nil {
		return err
	}
	return nil
}

func (n *Node) check(c Catalog) *Error {
	if n.Err != nil {
		return n.Err
	}
	for _, operand := range n.Operands {
		if err := operand.check(c); err != nil {
			return err
		}
	}
	if n.Field == "" {
		return nil
	}
	isKeyword := slices.Contains(c.Keywords, n.Field)
	switch held := c.Classes(n.Field); {
	case held == 0 && n.Pos > 0 && !c.Empty && !isKeyword:
		err := Errorf(n.Pos, "unknown field %q: no item has that attribute", n.Field)
		err.unknownField = true
		return err
	case n.Op == Match && !isKeyword:
		return Errorf(n.Pos, "MATCH needs a keyword field, and the schema does not mark %q as one", n.Field)
	case held == 0 || n.Op == IsNull:
	case n.Op == Contains && held&List == 0:
		return Errorf(n.Pos, "wrong type: CONTAINS needs a list, and %q is of type %v", n.Field, held)
	case held&n.Decides() == 0:
		return Errorf(n.Pos, "wrong type: %q is of type %v, and is compared with a %v value", n.Field, held, ClassOf(n.Values[0]))
	}
	return nil
}
