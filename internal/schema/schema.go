// Package schema is the model of a FlatBuffers schema and its descriptor.
// A Schema is resolved and valid: the parser and the descriptor reader return
// no other kind, and nothing changes one afterwards.
package schema

import (
	"fmt"
	"strings"
)

// Schema is one root file with everything it includes. Each list is in
// declaration order, included files first.
type Schema struct {
	Tables   []*Table
	Structs  []*Struct
	Enums    []*Enum
	Unions   []*Union
	Services []*Service

	Root           *Table // root_type, or nil
	FileIdentifier string // four bytes written into buffers of Root, or empty
}

// Pos is a place in a source file. It is zero in a schema read from a descriptor.
type Pos struct {
	File         string
	Line, Column int
}

// String returns file:line:column.
func (p Pos) String() string { return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column) }

// Decl is what every named thing has.
type Decl struct {
	// Name is dotted with its namespace for types and services, and bare for
	// fields, values, members and methods.
	Name string
	// Doc is the /// comment without its slashes: valid UTF-8, lines joined by \n.
	Doc string
	// Attrs holds every attribute as written. Those that mean something to
	// pluginart also have a field of their own; the rest are kept and ignored.
	Attrs map[string]string
	Pos   Pos
}

// ShortName returns Name without its namespace.
func (d *Decl) ShortName() string { return d.Name[strings.LastIndexByte(d.Name, '.')+1:] }

// Namespace returns the dotted namespace, or "".
func (d *Decl) Namespace() string { return d.Name[:max(strings.LastIndexByte(d.Name, '.'), 0)] }

// Table is a FlatBuffers table.
type Table struct {
	Decl
	Fields []*Field // by ID, deprecated ones included
}

// Struct is a FlatBuffers struct.
type Struct struct {
	Decl
	Fields      []*Field // by Offset
	Size, Align int
}

// Field is a field of a table or struct.
type Field struct {
	Decl
	Type Type
	// ID is the vtable slot in a table. A union, or a vector of them, is one
	// Field whose hidden type tag is in slot ID-1.
	ID int
	// Offset is the byte offset in a struct.
	Offset int
	// Default is what an absent table field reads as.
	Default Value

	Optional   bool // a scalar declared "= null"
	Required   bool // declared so, or a string key
	Deprecated bool
	Key        bool
	Nullable   bool // a string or vector whose absence differs from empty

	ForceAlign int    // alignment of a vector's first element, or 0
	NestedRoot *Table // nested_flatbuffer, or nil
	Flexbuffer bool
	Hash       string // algorithm that turns a JSON string into this integer, or ""

	As Form // of a table's field, or ""
}

// Value is a default. The field's type says which member counts.
type Value struct {
	// Int is a bool (0 or 1), integer or enum. A ulong keeps its bit pattern.
	Int int64
	// Float is a float or double, already rounded to the field's precision.
	Float  float64
	String string
}

// Enum is a FlatBuffers enum.
type Enum struct {
	Decl
	Base     Kind
	BitFlags bool
	Values   []*EnumValue // ascending, by Base's signedness
}

// EnumValue is one named value.
type EnumValue struct {
	Decl
	// Value is the number on the wire: the mask, for bit flags. A ulong keeps its bit pattern.
	Value int64
}

// Union is a FlatBuffers union.
type Union struct {
	Decl
	Base    Kind      // type of the tag: KindUint8 unless declared
	Members []*Member // ascending by tag, without NONE
}

// Member is one case of a union. Its Name is the one flatc uses in JSON: the
// alias, or the type as written with dots turned into underscores.
type Member struct {
	Decl
	Value int64
	Type  Type // a table, struct or string
}

// Service is an rpc_service, or the service implied by the union convention.
type Service struct {
	Decl
	Host    bool   // served by the host
	Config  *Table // or nil
	Methods []*Method
}

// Method is one method of a service.
type Method struct {
	Decl
	Request, Response            *Table
	ClientStreams, ServerStreams bool
	Default, Cached, Idempotent  bool
	Deprecated                   bool // like Doc, no part of the hash
}

// Streaming returns the value of the method's streaming attribute.
func (m *Method) Streaming() string {
	switch {
	case m.ClientStreams && m.ServerStreams:
		return "bidi"
	case m.ClientStreams:
		return "client"
	case m.ServerStreams:
		return "server"
	}
	return "none"
}
