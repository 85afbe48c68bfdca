package python

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
)

// arrayCodes are the array module's names for the kinds of number.
var arrayCodes = map[schema.Kind]string{
	schema.KindInt8: "b", schema.KindUint8: "B", schema.KindInt16: "h", schema.KindUint16: "H",
	schema.KindInt32: "i", schema.KindUint32: "I", schema.KindInt64: "q", schema.KindUint64: "Q",
	schema.KindFloat32: "f", schema.KindFloat64: "d",
}

// form is tableField for a field with the attribute "as".
func (s speller) form(f *schema.Field) (annotation, value string) {
	mayLack := f.Optional || f.Nullable
	switch f.As {
	case schema.AsTime:
		annotation, value = "_datetime.datetime | None", "None"
		if mayLack = false; f.Default.Int != 0 {
			value = fmt.Sprintf("_rt.time_of(%d)", f.Default.Int)
		}
	case schema.AsDuration:
		annotation, value = "_datetime.timedelta", fmt.Sprintf("_rt.duration_of(%d)", f.Default.Int)
	case schema.AsJSON:
		annotation, value = "_typing.Any", "None"
		if mayLack = false; f.Default.String != "" {
			value = factory("lambda: _rt.json_of(" + quote(f.Default.String) + ")")
		}
	case schema.AsArray:
		annotation, value = "_rt.IntArray", factory("lambda: _rt.number_array("+quote(arrayCodes[f.Type.Elem.Kind])+")")
		if f.Type.Elem.Kind.IsFloat() {
			annotation = "_rt.FloatArray"
		}
	default:
		annotation, value = s.dict(f), factory(s.builtin("dict"))
	}
	switch {
	case f.Required:
		return annotation, ""
	case mayLack:
		return annotation + " | None", "None"
	default:
		return annotation, value
	}
}

func (s speller) dict(f *schema.Field) string {
	key, value := f.Entry()
	spell := s.tableField
	if f.Type.Elem.Kind == schema.KindStruct {
		spell = s.structField
	}
	annotation, _ := spell(value)
	return s.builtin("dict") + "[" + s.annotation(key.Type) + ", " + annotation + "]"
}

// numbers returns what may be given for a vector of numbers, and "" for any other field.
func (s speller) numbers(f *schema.Field) string {
	if f.Type.Kind != schema.KindVector || !f.Type.Elem.Kind.IsScalar() {
		return ""
	}
	annotation := "_rt.Numbers[" + s.annotation(*f.Type.Elem) + "]"
	if f.Nullable && !f.Required {
		annotation += " | None"
	}
	return annotation
}
