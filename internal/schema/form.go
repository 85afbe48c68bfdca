package schema

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// Form is how a table's field looks to people and in generated code: the value
// of its "as" attribute. It changes neither the bytes nor the hash.
type Form string

// The forms. A field without one has the empty Form.
const (
	AsMap      Form = "map"      // a vector of tables or structs with a key and one other field
	AsTime     Form = "time"     // a long: nanoseconds since 1970 UTC
	AsDuration Form = "duration" // a long: nanoseconds
	AsJSON     Form = "json"     // a string that holds any JSON value
	AsArray    Form = "array"    // a vector of numbers
)

// Forms lists every form.
var Forms = []Form{AsMap, AsTime, AsDuration, AsJSON, AsArray}

// maxMapDepth bounds maps of maps, and so rules out one that is its own value.
const maxMapDepth = 8

// Entry returns the two fields of the entries of a map, or nils if the field's
// type is no vector of such pairs. Deprecated fields do not count.
func (f *Field) Entry() (key, value *Field) {
	var fields []*Field
	switch elem := f.Type.Elem; {
	case f.Type.Kind != KindVector:
	case elem.Kind == KindTable:
		fields = elem.Table.Fields
	case elem.Kind == KindStruct:
		fields = elem.Struct.Fields
	}
	for _, candidate := range fields {
		switch {
		case candidate.Deprecated:
		case candidate.Key && key == nil:
			key = candidate
		case !candidate.Key && value == nil:
			value = candidate
		default:
			return nil, nil
		}
	}
	if key == nil || value == nil {
		return nil, nil
	}
	return key, value
}

// SettleForms takes from each field of a table a form that does not suit it,
// and tells ignored why. Other tools may have an attribute "as", and a later
// pluginart more forms, so that is no error.
func (s *Schema) SettleForms(ignored func(f *Field, why error)) {
	for _, t := range s.Tables {
		for _, f := range t.Fields {
			if err := checkForm(f); err != nil {
				ignored(f, err)
				f.As = ""
			}
		}
	}
}

// DropForms gives flatc's view of a schema that no one else is using yet.
func (s *Schema) DropForms() {
	for _, t := range s.Tables {
		for _, f := range t.Fields {
			f.As = ""
		}
	}
}

func checkForm(f *Field) error {
	switch {
	case f.As == "":
		return nil
	case !slices.Contains(Forms, f.As):
		return errors.New(`pluginart's attribute of that name takes "map", "time", "duration", "json" or "array"`)
	case f.Key || f.Hash != "" || f.NestedRoot != nil || f.Flexbuffer:
		return errors.New("it does not go with key, hash, nested_flatbuffer or flexbuffer")
	}
	switch t := f.Type; f.As {
	case AsTime, AsDuration:
		return needs(f, KindInt64, "long")
	case AsJSON:
		if text := f.Default.String; text != "" && !json.Valid([]byte(text)) {
			return errors.New("the field's default is not JSON")
		}
		return needs(f, KindString, "string")
	case AsArray:
		if t.Kind != KindVector || !t.Elem.Kind.IsInteger() && !t.Elem.Kind.IsFloat() {
			return errors.New(`"array" applies to a vector of numbers`)
		}
		return nil
	default:
		return checkMap(f)
	}
}

func needs(f *Field, kind Kind, spelling string) error {
	switch {
	case f.Type.Kind == kind:
		return nil
	case element(f.Type, KindVector).Kind == kind:
		return fmt.Errorf("%q applies to one %s; for a list, make a vector of tables with such a field", f.As, spelling)
	}
	return fmt.Errorf("%q applies to a %s", f.As, spelling)
}

func checkMap(f *Field) error {
	key, value := f.Entry()
	if key == nil {
		return errors.New(`"map" applies to a vector of tables or structs that have a key field and one other`)
	}
	if kind := key.Type.Wire(); kind != KindString && kind != KindBool && !kind.IsInteger() {
		return fmt.Errorf("a map's key is a string, integer, enum or bool, and %s is not", key.Name)
	}
	if value.Type.UnionOf() != nil {
		return fmt.Errorf("a map's value cannot be a union; wrap %s in a table", value.Name)
	}
	for depth := 1; value != nil && value.As == AsMap; depth++ {
		if depth == maxMapDepth {
			return fmt.Errorf("maps are nested over %d deep, or without end; wrap the value in a table", maxMapDepth)
		}
		_, value = value.Entry()
	}
	return nil
}
