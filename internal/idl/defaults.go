package idl

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func (r *resolver) fieldDefault(d *fieldDecl, f *schema.Field, inStruct bool) {
	at := d.name.place
	if v := d.value; v != nil {
		at = v.place
		err := r.readDefault(d, f)
		zero := !f.Optional && f.Default.Int == 0 && (!f.Type.Kind.IsFloat() || v.text == "0")
		if err == nil && inStruct && !zero {
			err = errors.New("a field of a struct cannot have a default")
		}
		if err != nil {
			r.errorf(at, "%v", err)
			return
		}
	}

	enum := element(f.Type).Enum
	if enum == nil || enum.BitFlags || f.Optional || f.Type.Kind == schema.KindVector {
		return
	}
	switch s := d.typ.symbol; {
	case !s.built || s.numbers[f.Default.Int]:
	case f.Type.Kind == schema.KindArray:
		r.warnf(at, "enum %s has no value 0, which recent versions of flatc require of an array", enum.Name)
	case inStruct:
		r.errorf(at, "enum %s needs a value 0 to be used in a struct", enum.Name)
	case d.value == nil:
		r.errorf(at, "field %s needs a default, such as = %s, because enum %s has no value 0", f.Name, enum.Values[0].Name, enum.Name)
	default:
		r.errorf(at, "%.40s is not a value of enum %s", d.value.text, enum.Name)
	}
}

func (r *resolver) readDefault(d *fieldDecl, f *schema.Field) (err error) {
	v, kind := d.value, f.Type.Wire()
	switch {
	case len(v.functions) > 0 && !kind.IsFloat():
		return fmt.Errorf("%s() gives a float, and %s is %s; put a space before attributes", v.functions[0].text, f.Name, f.Type)
	case kind == schema.KindString:
		if f.Default.String = v.text; v.kind != tokenString {
			return fmt.Errorf("the default of a string is a quoted string, not %s", v.token)
		}
	case kind == schema.KindVector:
		if !v.is("[") {
			return errors.New("the only default a vector can have is []")
		}
	case !kind.IsScalar():
		return fmt.Errorf("a field of type %s cannot have a default", f.Type)
	case v.text == "null" && len(v.functions) == 0:
		if f.Optional = true; f.Type.Kind == schema.KindEnum {
			if _, taken := d.typ.symbol.values["null"]; taken {
				return fmt.Errorf("null makes a field optional, but is also a value of enum %s", f.Type)
			}
		}
	case kind.IsFloat():
		f.Default.Float, err = r.floatDefault(v, kind)
	case kind == schema.KindBool:
		f.Default.Int, err = r.boolDefault(v.text)
	case v.text != "" && isLetter(v.text[0]):
		f.Default.Int, err = r.namedDefault(d, kind)
	default:
		f.Default.Int, err = parseInteger(v.text, kind)
	}
	return err
}

func (r *resolver) boolDefault(text string) (int64, error) {
	n, err := parseInteger(text, schema.KindUint8)
	switch {
	case text == "true":
		return 1, nil
	case text == "false":
		return 0, nil
	case err != nil:
		return 0, fmt.Errorf("%.40q is not a bool%s", text, r.hint(text, slices.Values([]string{"true", "false"})))
	}
	return min(n, 1), nil
}

// namedDefault reads names of enum values, joined by spaces. A plain integer
// field may have them too, each with its enum: "Color.Red".
func (r *resolver) namedDefault(d *fieldDecl, kind schema.Kind) (int64, error) {
	var n int64
	for word := range strings.SplitSeq(d.value.text, " ") {
		enum := d.typ.symbol
		if enum == nil {
			name, value, _ := strings.Cut(word, ".")
			if enum = lookup(d.namespace, name, r.enums); enum == nil || !enum.built {
				return 0, fmt.Errorf("%.40q is not an integer", word)
			}
			word = value
		}
		value, ok := enum.values[word]
		if !ok && enum.built {
			return 0, fmt.Errorf("enum %s has no value %.40q%s", enum.typ, word, r.hint(word, maps.Keys(enum.values)))
		}
		n |= value
	}
	if kind.IsUnsigned() {
		return parseInteger(strconv.FormatUint(uint64(n), 10), kind)
	}
	return parseInteger(strconv.FormatInt(n, 10), kind)
}

var functions = map[string]func(float64) float64{
	"deg": func(x float64) float64 { return x / math.Pi * 180 },
	"rad": func(x float64) float64 { return x * math.Pi / 180 },
	"sin": math.Sin, "cos": math.Cos, "tan": math.Tan,
	"asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
}

func (r *resolver) floatDefault(v *valueExpr, kind schema.Kind) (float64, error) {
	text := v.text
	for _, name := range slices.Backward(v.functions) {
		apply := functions[name.text]
		if apply == nil {
			return 0, fmt.Errorf("unknown function %q%s", name.text, r.hint(name.text, maps.Keys(functions)))
		}
		x, err := parseFloat(text, schema.KindFloat64)
		if err != nil {
			return 0, err
		}
		text = strconv.FormatFloat(apply(x), 'f', 12, 64) // flatc keeps 12 decimals
	}
	return parseFloat(text, kind)
}
