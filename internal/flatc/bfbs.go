package flatc

import (
	"errors"
	"fmt"
	"strconv"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/pluginart/pluginart/internal/schema"
)

// Field ids in the tables of FlatBuffers' reflection.fbs, the format of a compiled schema.
const (
	anyName = 0

	schemaObjects, schemaEnums, schemaIdentifier, schemaRoot = 0, 1, 2, 4
	objectFields, objectIsStruct, objectAlign, objectSize    = 1, 2, 3, 4
	enumValues, enumIsUnion, enumType                        = 1, 2, 3
	valueNumber, valueType                                   = 1, 3
	typeBase, typeElement, typeIndex, typeLength             = 0, 1, 2, 3
	fieldType, fieldOffset, fieldInteger, fieldReal          = 1, 3, 4, 5
	fieldDeprecated, fieldRequired, fieldKey, fieldOptional  = 6, 7, 8, 11
)

// Values of reflection.BaseType. Those from bool to vector are in the order of schema.Kind.
const (
	baseNone   = 0
	baseTag    = 1
	baseBool   = 2
	baseVector = 14
	baseObject = 15
	baseUnion  = 16
	baseArray  = 17
)

// node is a table in a compiled schema. Reading a damaged one panics.
type node struct{ flatbuffers.Table }

func slot(id int) flatbuffers.VOffsetT { return flatbuffers.VOffsetT(4 + 2*id) }

func (n node) offset(id int) flatbuffers.UOffsetT { return flatbuffers.UOffsetT(n.Offset(slot(id))) }
func (n node) flag(id int) bool                   { return n.GetBoolSlot(slot(id), false) }
func (n node) base(id int) byte                   { return n.GetByteSlot(slot(id), baseNone) }

func (n node) at(pos flatbuffers.UOffsetT) node {
	return node{flatbuffers.Table{Bytes: n.Bytes, Pos: n.Indirect(pos)}}
}

func (n node) child(id int) node { return n.at(n.Pos + n.offset(id)) }

func (n node) text(id int) string {
	if n.offset(id) == 0 {
		return ""
	}
	return string(n.ByteVector(n.Pos + n.offset(id)))
}

func (n node) list(id int) []node {
	var nodes []node
	if offset := n.offset(id); offset != 0 {
		for i := range n.VectorLen(offset) {
			nodes = append(nodes, n.at(n.Vector(offset)+flatbuffers.UOffsetT(i*flatbuffers.SizeUOffsetT)))
		}
	}
	return nodes
}

var errNotCompiled = errors.New("wrote no readable compiled schema")

type layoutReader struct {
	layout         layout
	objects, enums []node
}

func readLayout(data []byte) (l layout, err error) {
	if len(data) < 8 || !flatbuffers.BufferHasIdentifier(data, "BFBS") {
		return nil, errNotCompiled
	}
	defer func() {
		if recover() != nil { // the library checks no offsets
			l, err = nil, errNotCompiled
		}
	}()
	top := node{flatbuffers.Table{Bytes: data}}.at(0)
	root := "none"
	if top.offset(schemaRoot) != 0 {
		root = top.child(schemaRoot).text(anyName)
	}
	r := layoutReader{
		layout:  layout{"schema": {facts: facts{"root_type": root, "file_identifier": strconv.Quote(top.text(schemaIdentifier))}}},
		objects: top.list(schemaObjects),
		enums:   top.list(schemaEnums),
	}
	for _, object := range r.objects {
		r.readObject(object)
	}
	for _, enum := range r.enums {
		r.readEnum(enum)
	}
	return r.layout, nil
}

func (r layoutReader) readObject(object node) {
	name := object.text(anyName)
	if object.flag(objectIsStruct) {
		r.layout["struct "+name] = item{facts: facts{
			"size": object.GetInt32Slot(slot(objectSize), 0), "alignment": object.GetInt32Slot(slot(objectAlign), 0),
		}}
	} else {
		r.layout["table "+name] = item{}
	}
	for _, f := range object.list(objectFields) {
		typ := f.child(fieldType)
		if typ.base(typeBase) == baseTag || typ.base(typeElement) == baseTag {
			continue // the hidden half of a union, which is always the slot before it
		}
		offset := int(f.GetUint16Slot(slot(fieldOffset), 0))
		value := schema.Value{Int: f.GetInt64Slot(slot(fieldInteger), 0), Float: f.GetFloat64Slot(slot(fieldReal), 0)}
		r.layout["field "+name+"."+f.text(anyName)] = item{facts: facts{
			"type":       r.typeName(typ),
			"offset":     offset,
			"id":         (offset - int(slot(0))) / 2,
			"default":    defaultText(kindOf(typ.base(typeBase)), f.flag(fieldOptional), value),
			"key":        f.flag(fieldKey),
			"required":   f.flag(fieldRequired),
			"deprecated": f.flag(fieldDeprecated),
		}}
	}
}

func (r layoutReader) readEnum(enum node) {
	name, isUnion := enum.text(anyName), enum.flag(enumIsUnion)
	about := item{facts: facts{"type": kindOf(enum.child(enumType).base(typeBase))}}
	if isUnion {
		r.layout["union "+name] = about
	} else {
		r.layout["enum "+name] = about
	}
	for _, v := range enum.list(enumValues) {
		full, number := name+"."+v.text(anyName), v.GetInt64Slot(slot(valueNumber), 0)
		switch {
		case !isUnion:
			r.layout["value "+full] = item{facts: facts{"number": number}}
		case number != 0:
			r.layout["member "+full] = item{facts: facts{"number": number, "type": r.typeName(v.child(valueType))}}
		}
	}
}

// kindOf returns the kind of a scalar, string or vector, and otherwise zero.
func kindOf(base byte) schema.Kind {
	switch {
	case base == baseTag:
		return schema.KindUint8
	case base >= baseBool && base <= baseVector:
		return schema.KindBool + schema.Kind(base-baseBool)
	}
	return 0
}

// typeName spells a type as schema.Type does.
func (r layoutReader) typeName(typ node) string {
	index := typ.GetInt32Slot(slot(typeIndex), -1)
	named := func(base byte) string {
		switch {
		case base == baseObject:
			return r.objects[index].text(anyName)
		case base == baseUnion || index >= 0:
			return r.enums[index].text(anyName)
		}
		return kindOf(base).String()
	}
	switch base := typ.base(typeBase); base {
	case baseVector:
		return "[" + named(typ.base(typeElement)) + "]"
	case baseArray:
		return fmt.Sprintf("[%s:%d]", named(typ.base(typeElement)), typ.GetUint16Slot(slot(typeLength), 0))
	default:
		return named(base)
	}
}
