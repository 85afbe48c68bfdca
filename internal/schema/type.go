package schema

import (
	"fmt"
	"math"
)

// Kind is the family of a Type.
type Kind uint8

// The kinds. Scalars come first.
const (
	KindBool Kind = iota + 1
	KindInt8
	KindUint8
	KindInt16
	KindUint16
	KindInt32
	KindUint32
	KindInt64
	KindUint64
	KindFloat32
	KindFloat64
	KindString
	KindVector
	KindArray
	KindEnum
	KindStruct
	KindTable
	KindUnion
)

var kindNames = [...]string{
	"invalid", "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64",
	"float32", "float64", "string", "vector", "array", "enum", "struct", "table", "union",
}

// String returns the kind's name, which for a scalar is its sized name in a schema.
func (k Kind) String() string { return kindNames[k] }

// IsScalar reports whether k is a bool, an integer or a float.
func (k Kind) IsScalar() bool { return k >= KindBool && k <= KindFloat64 }

// IsInteger reports whether k is a signed or unsigned integer.
func (k Kind) IsInteger() bool { return k >= KindInt8 && k <= KindUint64 }

// IsUnsigned reports whether k is an unsigned integer.
func (k Kind) IsUnsigned() bool {
	return k == KindUint8 || k == KindUint16 || k == KindUint32 || k == KindUint64
}

// IsFloat reports whether k is float32 or float64.
func (k Kind) IsFloat() bool { return k == KindFloat32 || k == KindFloat64 }

// Size returns the bytes of a scalar, and 4, an offset, for anything else.
func (k Kind) Size() int {
	switch k {
	case KindBool, KindInt8, KindUint8:
		return 1
	case KindInt16, KindUint16:
		return 2
	case KindInt64, KindUint64, KindFloat64:
		return 8
	default:
		return 4
	}
}

// Range returns the least and the greatest value of an integer kind.
func (k Kind) Range() (lowest int64, highest uint64) {
	unused := 64 - 8*k.Size()
	if k.IsUnsigned() {
		return 0, math.MaxUint64 >> unused
	}
	return math.MinInt64 >> unused, math.MaxInt64 >> unused
}

// Type is the type of a field, element or union member. Kind says which other fields are set.
type Type struct {
	Kind   Kind
	Elem   *Type // vector, array
	Len    int   // array
	Enum   *Enum
	Struct *Struct
	Table  *Table
	Union  *Union
}

// Wire returns the kind that is stored: an enum's base, otherwise Kind.
func (t Type) Wire() Kind {
	if t.Kind == KindEnum {
		return t.Enum.Base
	}
	return t.Kind
}

// IsBytes reports whether t is a vector or an array of uint8.
func (t Type) IsBytes() bool { return t.Elem != nil && t.Elem.Kind == KindUint8 }

// Size returns the bytes that t takes inline.
func (t Type) Size() int {
	switch t.Kind {
	case KindStruct:
		return t.Struct.Size
	case KindArray:
		return t.Len * t.Elem.Size()
	default:
		return t.Wire().Size()
	}
}

// Align returns the alignment that t needs inline.
func (t Type) Align() int {
	switch t.Kind {
	case KindStruct:
		return t.Struct.Align
	case KindArray:
		return t.Elem.Align()
	default:
		return t.Wire().Size()
	}
}

// String returns t as a schema would spell it, with full names.
func (t Type) String() string {
	switch t.Kind {
	case KindVector:
		return "[" + t.Elem.String() + "]"
	case KindArray:
		return fmt.Sprintf("[%s:%d]", t.Elem, t.Len)
	case KindEnum:
		return t.Enum.Name
	case KindStruct:
		return t.Struct.Name
	case KindTable:
		return t.Table.Name
	case KindUnion:
		return t.Union.Name
	default:
		return t.Kind.String()
	}
}
