package hipcheck

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

var pointerPattern = regexp.MustCompile(`\$[^\s()\[\]]*`)

// checkPolicy finds the commonest mistakes in a policy expression, each of which
// would end hc's whole run. The language itself is left to hc.
func checkPolicy(expression string, output shape) error {
	if strings.Count(expression, "(") != strings.Count(expression, ")") {
		return errors.New("its parentheses do not balance")
	}
	root := output.bare()
	if root == nil {
		root = &schema.Field{Type: schema.Type{Kind: schema.KindTable, Table: output.table}}
	}
	if output.stream {
		if root.As == schema.AsMap || root.As == schema.AsJSON {
			return nil // Only the replies know their keys.
		}
		root = &schema.Field{Type: schema.Type{Kind: schema.KindVector, Elem: &root.Type}}
	}
	for _, pointer := range pointerPattern.FindAllString(expression, -1) {
		if err := checkPointer(pointer, root); err != nil {
			return fmt.Errorf("%s: %w", pointer, err)
		}
	}
	return nil
}

func checkPointer(pointer string, root *schema.Field) error {
	t, f := root.Type, root
	steps := strings.Split(pointer, "/")
	if steps[0] != "$" {
		return errors.New("a pointer is $ or begins with $/")
	}
	for _, step := range steps[1:] {
		var fields []*schema.Field
		switch _, notIndex := strconv.ParseUint(step, 10, 32); {
		case t.Kind == schema.KindUnion || f.As == schema.AsJSON:
			return nil
		case f.As == schema.AsMap:
			_, f = f.Entry()
			t = f.Type
			continue
		case t.Elem != nil && notIndex == nil:
			t = *t.Elem
			continue
		case t.Kind == schema.KindTable:
			fields = live(t.Table.Fields)
		case t.Kind == schema.KindStruct:
			fields = t.Struct.Fields
		}
		found := schema.Matching(fields, step)
		if len(found) == 0 {
			return fmt.Errorf("%s has no field %q; it has %q", t, step, schema.Names(fields))
		}
		t, f = found[0].Type, found[0]
	}
	item := t
	if t.Elem != nil && f.As != schema.AsMap {
		item = *t.Elem
	}
	if !item.Kind.IsScalar() && item.Kind != schema.KindString {
		return fmt.Errorf("hc cannot compare a %s; point at a number, a boolean, a time, or an array of those", t)
	}
	return nil
}
