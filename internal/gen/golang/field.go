package golang

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

// Each "as" method writes the statements for one kind of table field.

func (b *builder) asScalar(f *field) {
	t, value := f.source.Type, f.source.Default
	name := strings.TrimPrefix(f.Type, "*")
	f.CodecImport = f.TypeImport
	if f.source.Optional {
		f.add(t.Size(), "codec.AddOptional(e, %d, m.%s)", f.source.ID, f.Name)
		f.read("codec.ReadOptional[%s](t, %d)", name, f.source.ID)
		return
	}
	def, pkg := b.scalarDefault(t, value)
	if value.Int != 0 || math.Float64bits(value.Float) != 0 {
		f.Default, f.DefaultImport, f.CodecImport = def, pkg, cmp.Or(pkg, f.CodecImport)
	}
	f.add(t.Size(), "codec.Add(e, %d, m.%s, %s)", f.source.ID, f.Name, def)
	f.read("codec.Read[%s](t, %d, %s)", name, f.source.ID, def)
}

func (f *field) asString() {
	def := strconv.Quote(f.source.Default.String)
	switch {
	case f.source.Required:
		f.requireSlot()
		f.write("e.String(m.%s)", f.Name)
	case f.source.Nullable:
		f.write("codec.WriteOptionalString(e, m.%s)", f.Name)
		f.read("codec.ReadOptionalString(t, %d)", f.source.ID)
		return
	default:
		f.write("codec.WriteString(e, m.%s, %s)", f.Name, def)
	}
	if f.source.Default.String != "" {
		f.Default = def
	}
	f.read("codec.ReadString(t, %d, %s)", f.source.ID, def)
}

func (f *field) asTable() {
	f.read("codec.ReadTable[%s](t, %d)", f.Type[1:], f.source.ID)
	f.requireValue()
	f.write("codec.WriteTable(e, m.%s)", f.Name)
}

func (f *field) asStruct() {
	f.read("codec.ReadStruct[%s](t, %d)", f.Type[1:], f.source.ID)
	f.requireValue()
	f.add(f.source.Type.Align(), "codec.AddStruct(e, %d, m.%s)", f.source.ID, f.Name)
}

func (f *field) asUnion(base schema.Kind) {
	f.read("codec.ReadUnion(t, %d, read%sMember)", f.source.ID, f.Type)
	f.requireValue()
	tag, value := f.local("Tag"), f.local("Offset")
	f.Prepare = append(f.Prepare, fmt.Sprintf("%s, %s := codec.WriteUnion(e, m.%s, write%sMember)", tag, value, f.Name, f.Type))
	f.add(base.Size(), "codec.Add(e, %d, %s, 0)", f.source.ID-1, tag)
	f.addOffset(f.source.ID, value)
}

func (b *builder) asVector(f *field) {
	elem, value := *f.source.Type.Elem, "m."+f.Name
	name := b.goType(elem)
	if f.source.Required {
		f.requireSlot()
		value = "codec.NonNil(" + value + ")"
	}
	switch elem.Kind {
	case schema.KindString:
		f.write("codec.WriteStrings(e, %s)", value)
		f.read("codec.ReadStrings(t, %d)", f.source.ID)
	case schema.KindTable:
		f.write("codec.WriteTables(e, %s)", b.sorted(value, elem))
		f.read("codec.ReadTables[%s](t, %d)", name[1:], f.source.ID)
	case schema.KindStruct:
		f.write("codec.WriteStructs(e, %s, %d)", b.sorted(value, elem), b.vectorAlign(f.source))
		f.read("codec.ReadStructs[%s](t, %d)", name, f.source.ID)
	case schema.KindUnion:
		tags, values := f.local("Tags"), f.local("Offset")
		f.Prepare = append(f.Prepare, fmt.Sprintf("%s, %s := codec.WriteUnions(e, %s, write%sMember)", tags, values, value, name))
		f.addOffset(f.source.ID-1, tags)
		f.addOffset(f.source.ID, values)
		f.read("codec.ReadUnions(t, %d, read%sMember)", f.source.ID, name)
	case schema.KindUint8:
		f.write("codec.WriteScalars(e, %s, %d)", value, b.vectorAlign(f.source))
		f.read("codec.ReadBytes(t, %d)", f.source.ID)
	default:
		f.write("codec.WriteScalars(e, %s, %d)", value, b.vectorAlign(f.source))
		f.read("codec.ReadScalars[%s](t, %d)", name, f.source.ID)
	}
}

func (b *builder) vectorAlign(f *schema.Field) int {
	align := max(f.ForceAlign, f.Type.Elem.Align())
	switch {
	case f.NestedRoot != nil:
		return max(align, b.nestedAlign)
	case f.Flexbuffer:
		return max(align, 8)
	}
	return align
}

// local names a variable. The suffix keeps it from being a keyword, an import or a helper.
func (f *field) local(suffix string) string { return f.locals.Take(naming.Camel(f.Name) + suffix) }

// write has an expression write the field's value ahead of the table.
func (f *field) write(format string, args ...any) {
	offset := f.local("Offset")
	f.Prepare = append(f.Prepare, offset+" := "+fmt.Sprintf(format, args...))
	f.addOffset(f.source.ID, offset)
}

func (f *field) addOffset(slot int, offset string) { f.add(4, "e.AddOffset(%d, %s)", slot, offset) }

func (f *field) add(align int, format string, args ...any) {
	f.adds = append(f.adds, add{align, fmt.Sprintf(format, args...)})
}

func (f *field) read(format string, args ...any) {
	f.Decode = append(f.Decode, "m."+f.Name+" = "+fmt.Sprintf(format, args...))
}

// requireSlot is for a string or vector, which is written even when it is empty.
func (f *field) requireSlot() {
	f.Decode = append(f.Decode, f.require(fmt.Sprintf("t.Has(%d)", f.source.ID)))
}

// requireValue is for a field that is nil when absent. It follows read.
func (f *field) requireValue() {
	if f.source.Required {
		check := f.require("m." + f.Name + " != nil")
		f.Prepare, f.Decode = append(f.Prepare, check), append(f.Decode, check)
	}
}

func (f *field) require(condition string) string {
	return fmt.Sprintf("codec.Require(%s, %q)", condition, f.fullName())
}

func (f *field) fullName() string { return f.owner + "." + f.SchemaName }
