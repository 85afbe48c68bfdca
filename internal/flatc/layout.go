package flatc

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/pluginart/pluginart/internal/schema"
)

// layout is everything about a schema that shows on the wire, by what it is
// about: "table a.B", "field a.B.c". Our model and flatc's are both reduced to one.
type layout map[string]item

type item struct {
	pos   schema.Pos // zero in flatc's layout
	facts facts
}

// facts maps a property, such as "id", to its value.
type facts map[string]any

func differences(ours, theirs layout) []string {
	var found []string
	for _, name := range slices.Sorted(maps.Keys(ours)) {
		our, where := ours[name], ""
		if our.pos.File != "" {
			where = our.pos.String() + ": "
		}
		their, ok := theirs[name]
		if !ok {
			found = append(found, fmt.Sprintf("%sflatc has no %s", where, name))
			continue
		}
		for _, property := range slices.Sorted(maps.Keys(our.facts)) {
			a, b := fmt.Sprint(our.facts[property]), fmt.Sprint(their.facts[property])
			if a != b {
				found = append(found, fmt.Sprintf("%s%s: %s is %s, but %s to flatc", where, name, property, a, b))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(theirs)) {
		if _, ok := ours[name]; !ok {
			found = append(found, "only flatc has "+name)
		}
	}
	return found
}

func layoutOf(s *schema.Schema) layout {
	root := "none"
	if s.Root != nil {
		root = s.Root.Name
	}
	l := layout{"schema": {facts: facts{"root_type": root, "file_identifier": strconv.Quote(s.FileIdentifier)}}}
	for _, t := range s.Tables {
		l["table "+t.Name] = item{pos: t.Pos}
		for _, f := range t.Fields {
			l["field "+t.Name+"."+f.Name] = item{f.Pos, tableFieldFacts(f)}
		}
	}
	for _, t := range s.Structs {
		l["struct "+t.Name] = item{t.Pos, facts{"size": t.Size, "alignment": t.Align}}
		for _, f := range t.Fields {
			l["field "+t.Name+"."+f.Name] = item{f.Pos, facts{"type": f.Type, "offset": f.Offset, "key": f.Key}}
		}
	}
	for _, e := range s.Enums {
		l["enum "+e.Name] = item{e.Pos, facts{"type": e.Base}}
		for _, v := range e.Values {
			l["value "+e.Name+"."+v.Name] = item{v.Pos, facts{"number": v.Value}}
		}
	}
	for _, u := range s.Unions {
		l["union "+u.Name] = item{u.Pos, facts{"type": u.Base}}
		for _, m := range u.Members {
			l["member "+u.Name+"."+m.Name] = item{m.Pos, facts{"number": m.Value, "type": m.Type}}
		}
	}
	return l
}

func tableFieldFacts(f *schema.Field) facts {
	all := facts{"type": f.Type, "id": f.ID, "key": f.Key, "required": f.Required, "deprecated": f.Deprecated}
	// A compiled schema holds neither the default of a string nor that of a ulong over the range of a long.
	if kind := f.Type.Wire(); kind.IsScalar() && (kind != schema.KindUint64 || f.Default.Int >= 0) {
		all["default"] = defaultText(kind, f.Optional, f.Default)
	}
	return all
}

func defaultText(kind schema.Kind, optional bool, v schema.Value) string {
	switch {
	case optional:
		return "null"
	case kind == schema.KindBool:
		return strconv.FormatBool(v.Int != 0)
	case kind == schema.KindFloat32 && math.Abs(v.Float) >= float32Overflow:
		return fmt.Sprint(math.Copysign(math.Inf(1), v.Float))
	case kind.IsFloat() && v.Float == 0:
		return "0" // a compiled schema drops the sign
	case kind.IsFloat():
		return strconv.FormatFloat(v.Float, 'g', -1, 8*kind.Size())
	default:
		return strconv.FormatInt(v.Int, 10)
	}
}

// float32Overflow is the least number that rounds to infinity. Go leaves the
// conversion of such numbers to the platform.
const float32Overflow = 0x1.ffffffp127
