// Package codecjson turns generated tables into JSON and back, in the form that
// pluginart call uses: with the schema's names for fields, enum values and union
// members, and with maps, times and durations as people write them.
package codecjson

import (
	"errors"
	"fmt"
	"sync"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// Marshal returns m as one line of JSON, in which every field has a key. It
// fails where [codec.Marshal] would. The text is standard JSON unless a string
// in m is not UTF-8.
func Marshal(m codec.Described) ([]byte, error) { return MarshalIndent(m, "") }

// MarshalIndent is [Marshal] over several lines, with indent for each level.
func MarshalIndent(m codec.Described, indent string) ([]byte, error) {
	s, table, err := tableOf(m)
	if err != nil {
		return nil, err
	}
	buf, err := codec.Encode(m)
	if err != nil {
		return nil, err
	}
	defer buf.Release()
	return dynamic.Decode(s, table, buf.Bytes(), dynamic.Options{Defaults: true, Indent: indent})
}

// Unmarshal sets every field of m from JSON. A field that is left out gets the
// schema's default, and an unknown key is an error.
func Unmarshal(text []byte, m codec.Described) error {
	s, table, err := tableOf(m)
	if err != nil {
		return err
	}
	buf, err := dynamic.Encode(s, table, text)
	if err != nil {
		return err
	}
	return codec.Unmarshal(buf, m)
}

// schemas holds the parsed descriptor of each generated package that was used.
var schemas sync.Map

func tableOf(m codec.Described) (*schema.Schema, *schema.Table, error) {
	if m == nil {
		return nil, nil, errors.New("the message is nil")
	}
	name, descriptor := m.XXX_Table()
	known, ok := schemas.Load(descriptor)
	if !ok {
		s, err := schema.ParseDescriptor([]byte(descriptor))
		if err != nil {
			return nil, nil, err
		}
		known, _ = schemas.LoadOrStore(descriptor, s)
	}
	s := known.(*schema.Schema)
	table := s.Table(name)
	if table == nil {
		return nil, nil, fmt.Errorf("the descriptor of %T has no table %s", m, name)
	}
	return s, table, nil
}
