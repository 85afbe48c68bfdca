package dynamic

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// FindTable returns the table that a user means by name, with or without its
// namespace. An empty name means the root_type, or else the only table.
func FindTable(s *schema.Schema, name string) (*schema.Table, error) {
	switch matches := schema.Matching(s.Tables, name); {
	case len(s.Tables) == 0:
		return nil, errors.New("the schema has no table, and a message must be one")
	case name == "" && s.Root != nil:
		return s.Root, nil
	case name == "" && len(s.Tables) == 1:
		return s.Tables[0], nil
	case name == "":
		return nil, errors.New("the schema has no root_type, so name a table" + choices(schema.Names(s.Tables)))
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return nil, fmt.Errorf("%s could be %s", name, strings.Join(schema.Names(matches), " or "))
	}
	names := schema.Names(s.Tables)
	if !strings.Contains(name, ".") {
		for i, t := range s.Tables {
			names[i] = t.ShortName()
		}
	}
	return nil, fmt.Errorf("the schema has no table %q%s", name, advice(name, names))
}
