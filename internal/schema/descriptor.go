package schema

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// descriptorFormat changes only when the canonical form of some schema would.
const descriptorFormat = 1

// The JSON shape of a descriptor, specified in docs/contracts.md. Contract
// hashes depend on the order and the tags of these fields.
type (
	schemaJSON struct {
		Format         int               `json:"format"`
		Root           string            `json:"root,omitempty"`
		FileIdentifier string            `json:"file_identifier,omitempty"`
		Enums          list[enumJSON]    `json:"enums"`
		Unions         list[unionJSON]   `json:"unions"`
		Structs        list[structJSON]  `json:"structs"`
		Tables         list[tableJSON]   `json:"tables"`
		Services       list[serviceJSON] `json:"services"`
	}
	declJSON struct {
		Name string `json:"name"`
		Doc  string `json:"doc,omitempty"`
	}
	typeJSON struct {
		Kind string    `json:"kind"`
		Name string    `json:"name,omitempty"`
		Elem *typeJSON `json:"elem,omitempty"`
		Len  int       `json:"len,omitempty"`
	}
	enumJSON struct {
		declJSON
		Base     string          `json:"base"`
		BitFlags bool            `json:"bit_flags,omitempty"`
		Values   list[valueJSON] `json:"values"`
	}
	valueJSON struct {
		declJSON
		Value string `json:"value"`
	}
	unionJSON struct {
		declJSON
		Base    string           `json:"base"`
		Members list[memberJSON] `json:"members"`
	}
	memberJSON struct {
		declJSON
		Value string   `json:"value"`
		Type  typeJSON `json:"type"`
	}
	structJSON struct {
		declJSON
		Size   int                   `json:"size"`
		Align  int                   `json:"align"`
		Fields list[structFieldJSON] `json:"fields"`
	}
	structFieldJSON struct {
		declJSON
		Offset int      `json:"offset"`
		Type   typeJSON `json:"type"`
		Key    bool     `json:"key,omitempty"`
		Hash   string   `json:"hash,omitempty"`
	}
	tableJSON struct {
		declJSON
		Fields list[fieldJSON] `json:"fields"`
	}
	fieldJSON struct {
		declJSON
		ID         int      `json:"id"`
		Type       typeJSON `json:"type"`
		Default    string   `json:"default,omitempty"`
		Optional   bool     `json:"optional,omitempty"`
		Required   bool     `json:"required,omitempty"`
		Deprecated bool     `json:"deprecated,omitempty"`
		Key        bool     `json:"key,omitempty"`
		Nullable   bool     `json:"nullable,omitempty"`
		ForceAlign int      `json:"force_align,omitempty"`
		NestedRoot string   `json:"nested_root,omitempty"`
		Flexbuffer bool     `json:"flexbuffer,omitempty"`
		Hash       string   `json:"hash,omitempty"`
		As         Form     `json:"as,omitempty"`
	}
	serviceJSON struct {
		declJSON
		Host    bool             `json:"host,omitempty"`
		Config  string           `json:"config,omitempty"`
		Methods list[methodJSON] `json:"methods"`
	}
	methodJSON struct {
		declJSON
		Request       string `json:"request"`
		Response      string `json:"response"`
		ClientStreams bool   `json:"client_streams,omitempty"`
		ServerStreams bool   `json:"server_streams,omitempty"`
		Default       bool   `json:"default,omitempty"`
		Cached        bool   `json:"cached,omitempty"`
		Idempotent    bool   `json:"idempotent,omitempty"`
		Deprecated    bool   `json:"deprecated,omitempty"`
	}
)

type named interface{ name() string }

func (d declJSON) name() string { return d.Name }

type list[T named] []T

// UnmarshalJSON stops at the first entry without a name, so that a run of
// empty entries cannot take memory out of proportion to its text.
func (l *list[T]) UnmarshalJSON(data []byte) error {
	dec := json.NewDecoder(bytes.NewReader(data))
	if token, err := dec.Token(); err != nil || token != json.Delim('[') {
		return errors.New("want a list of declarations")
	}
	*l = nil
	for dec.More() {
		var entry T
		if err := dec.Decode(&entry); err != nil {
			return err
		}
		if entry.name() == "" {
			return errors.New("a declaration has no name")
		}
		*l = append(*l, entry)
	}
	return nil
}

// Descriptor returns the schema as one line of ASCII JSON, with doc comments
// and in declaration order. [ParseDescriptor] reads it back.
func (s *Schema) Descriptor() []byte { return describer{}.write(s) }

// Canonical returns the descriptor without doc comments, forms and the marks of
// deprecated methods, and sorted by name: the bytes that the contract hash covers.
func (s *Schema) Canonical() []byte { return describer{canonical: true}.write(s) }

type describer struct{ canonical bool }

func (w describer) write(s *Schema) []byte {
	var out bytes.Buffer
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false)
	err := enc.Encode(schemaJSON{
		Format:         descriptorFormat,
		Root:           tableName(s.Root),
		FileIdentifier: s.FileIdentifier,
		Enums:          unordered(w, mapList(s.Enums, w.enum)),
		Unions:         unordered(w, mapList(s.Unions, w.union)),
		Structs:        unordered(w, mapList(s.Structs, w.structure)),
		Tables:         unordered(w, mapList(s.Tables, w.table)),
		Services:       unordered(w, mapList(s.Services, w.service)),
	})
	if err != nil {
		panic(err) // Strings, integers and booleans always encode.
	}
	return toASCII(strings.TrimSuffix(out.String(), "\n"))
}

func toASCII(text string) []byte {
	out := make([]byte, 0, len(text))
	for _, r := range text {
		if r < 0x7f {
			out = append(out, byte(r))
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

func mapList[S any, T named](in []S, convert func(S) T) list[T] {
	out := make(list[T], len(in))
	for i, item := range in {
		out[i] = convert(item)
	}
	return out
}

// unordered sorts a list whose order means nothing, if the form is canonical.
func unordered[T named](w describer, l list[T]) list[T] {
	if w.canonical {
		slices.SortFunc(l, func(a, b T) int { return cmp.Compare(a.name(), b.name()) })
	}
	return l
}

// sortAliases orders, by name, each run of entries that share a number.
func sortAliases[T named](w describer, l list[T], number func(T) string) list[T] {
	for start, end := 0, 0; start < len(l); start = end {
		for end < len(l) && number(l[end]) == number(l[start]) {
			end++
		}
		unordered(w, l[start:end])
	}
	return l
}

// unhashed leaves out of the canonical form a value that peers cannot notice.
func unhashed[T any](w describer, value T) (none T) {
	if w.canonical {
		return none
	}
	return value
}

func (w describer) decl(d Decl) declJSON { return declJSON{d.Name, unhashed(w, d.Doc)} }

func (w describer) enum(e *Enum) enumJSON {
	values := mapList(e.Values, func(v *EnumValue) valueJSON {
		return valueJSON{w.decl(v.Decl), e.Base.FormatInt(v.Value)}
	})
	return enumJSON{w.decl(e.Decl), e.Base.String(), e.BitFlags, sortAliases(w, values, func(v valueJSON) string { return v.Value })}
}

func (w describer) union(u *Union) unionJSON {
	members := mapList(u.Members, func(m *Member) memberJSON {
		return memberJSON{w.decl(m.Decl), u.Base.FormatInt(m.Value), describeType(m.Type)}
	})
	return unionJSON{w.decl(u.Decl), u.Base.String(), sortAliases(w, members, func(m memberJSON) string { return m.Value })}
}

func (w describer) structure(s *Struct) structJSON {
	return structJSON{w.decl(s.Decl), s.Size, s.Align, mapList(s.Fields, func(f *Field) structFieldJSON {
		return structFieldJSON{w.decl(f.Decl), f.Offset, describeType(f.Type), f.Key, f.Hash}
	})}
}

func (w describer) table(t *Table) tableJSON {
	return tableJSON{w.decl(t.Decl), mapList(t.Fields, func(f *Field) fieldJSON {
		return fieldJSON{
			w.decl(f.Decl), f.ID, describeType(f.Type), describeDefault(f),
			f.Optional, f.Required, f.Deprecated, f.Key, f.Nullable,
			f.ForceAlign, tableName(f.NestedRoot), f.Flexbuffer, f.Hash, unhashed(w, f.As),
		}
	})}
}

func (w describer) service(s *Service) serviceJSON {
	return serviceJSON{w.decl(s.Decl), s.Host, tableName(s.Config), unordered(w, mapList(s.Methods, func(m *Method) methodJSON {
		return methodJSON{
			w.decl(m.Decl), m.Request.Name, m.Response.Name,
			m.ClientStreams, m.ServerStreams, m.Default, m.Cached, m.Idempotent, unhashed(w, m.Deprecated),
		}
	}))}
}

func tableName(t *Table) string {
	if t == nil {
		return ""
	}
	return t.Name
}

func describeType(t Type) typeJSON {
	out := typeJSON{Kind: t.Kind.String()}
	switch t.Kind {
	case KindVector, KindArray:
		elem := describeType(*t.Elem)
		out.Elem, out.Len = &elem, t.Len
	case KindEnum, KindStruct, KindTable, KindUnion:
		out.Name = t.String()
	}
	return out
}

// describeDefault returns "" for a default of all zero bits. Floats are spelled
// so that Go, Python and JavaScript all parse them.
func describeDefault(f *Field) string {
	kind, v := f.Type.Wire(), f.Default
	switch {
	case kind == KindString:
		return v.String
	case f.Optional || !kind.IsScalar():
		return ""
	case !kind.IsFloat() && v.Int != 0:
		return kind.FormatInt(v.Int)
	case !kind.IsFloat() || math.Float64bits(v.Float) == 0:
		return ""
	case math.IsInf(v.Float, 1):
		return "Infinity"
	case math.IsInf(v.Float, -1):
		return "-Infinity"
	default:
		return strconv.FormatFloat(v.Float, 'e', -1, 64)
	}
}
