package golang

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
)

type fixedStruct struct {
	Name, Doc   string
	Size, Align int
	Fields      []*structField
}

type structField struct {
	Name, SchemaName, Doc, Type string
	Getter                      string
	Nested                      bool   // a struct itself
	Encode, Decode              string // statements
}

func (b *builder) fixedStruct(s *schema.Struct) *fixedStruct {
	return &fixedStruct{
		Name: b.types[&s.Decl], Doc: b.typeDoc(&s.Decl, "struct"),
		Size: s.Size, Align: s.Align,
		Fields: each(s.Fields, b.structField),
	}
}

func (b *builder) structField(f *schema.Field) *structField {
	out := &structField{Name: b.fields[f], SchemaName: f.Name, Doc: docOf(&f.Decl), Type: b.goType(f.Type)}
	out.Getter, out.Nested = b.getters[f], f.Type.Kind == schema.KindStruct
	value, bytes := "s."+out.Name, fmt.Sprintf("b[%d:]", f.Offset)
	switch t := f.Type; {
	case t.Kind == schema.KindStruct:
		out.Encode = fmt.Sprintf("%s.EncodeStruct(%s)", value, bytes)
		out.Decode = fmt.Sprintf("%s.DecodeStruct(%s)", value, bytes)
	case t.Kind != schema.KindArray:
		out.Encode = fmt.Sprintf("codec.Put(%s, %s)", bytes, value)
		out.Decode = fmt.Sprintf("%s = codec.Get[%s](%s)", value, out.Type, bytes)
	case t.Elem.Kind == schema.KindStruct:
		const loop = "for i := range %[1]s {\n%[1]s[i].%[2]s(b[%[3]d+%[4]d*i:])\n}"
		out.Encode = fmt.Sprintf(loop, value, "EncodeStruct", f.Offset, t.Elem.Size())
		out.Decode = fmt.Sprintf(loop, value, "DecodeStruct", f.Offset, t.Elem.Size())
	default:
		out.Encode = fmt.Sprintf("codec.PutAll(%s, %s[:])", bytes, value)
		out.Decode = fmt.Sprintf("codec.GetAll(%s, %s[:])", bytes, value)
	}
	return out
}
