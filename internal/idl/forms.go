package idl

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// form notes a field's "as". Whether it suits shows only when every table is built.
func (r *resolver) form(a *attribute, f *schema.Field, inStruct bool) {
	if inStruct {
		r.warnf(a.name.place, "as is ignored in a struct; it applies to the fields of tables")
		return
	}
	f.As, r.forms[f] = schema.Form(cmp.Or(a.text(), "none")), a.at()
}

func (r *resolver) settleForms() {
	r.out.SettleForms(func(f *schema.Field, why error) { r.warnf(r.forms[f], "as is ignored: %v", why) })
}

const declareAs = `, after attribute "as";`

// foreignForms says what to write for types that protobuf and other languages have built in.
var foreignForms = map[string]string{
	"timestamp": `long (as: "time")`, "time": `long (as: "time")`, "datetime": `long (as: "time")`, "date": `long (as: "time")`,
	"duration": `long (as: "duration")`, "timedelta": `long (as: "duration")`,
	"json": `string (as: "json")`, "struct": `string (as: "json")`, "value": `string (as: "json")`, "any": `string (as: "json")`,
}

// formHint returns the end of a message about an unknown type, or "".
func formHint(name string) string {
	switch short := strings.ToLower(shortName(name)); {
	case foreignForms[short] != "":
		return "; write " + foreignForms[short] + declareAs
	case short == "map" || short == "dict":
		return "; " + mapHint("string", "string")
	}
	return ""
}

func mapHint(key, value string) string {
	return fmt.Sprintf(`a map is written [Entry] (as: "map"), with table Entry { key: %s (key); value: %s; }%s`, key, value, declareAs)
}

// foreignMap fails on map<K,V> with what to write, and reports whether it was that.
func (p *parser) foreignMap(name token) bool {
	if lower := strings.ToLower(name.text); lower != "map" && lower != "dict" || !p.tok.is("<") {
		return false
	}
	types := []string{"string", "string"}
	for i, mark := range []string{"<", ","} {
		if p.accept(mark) && p.tok.kind == tokenName {
			types[i] = p.dottedName("a type").text
		}
	}
	p.failf(name.place, "%s", mapHint(types[0], types[1]))
	return true
}
