package golang

import (
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

// initialisms are the words that Go writes in capitals. Adding one would rename
// users' fields, so the list is closed.
var initialisms = map[string]bool{
	"API": true, "CPU": true, "DNS": true, "HTML": true, "HTTP": true, "HTTPS": true, "ID": true,
	"IP": true, "JSON": true, "RPC": true, "SQL": true, "TCP": true, "TLS": true, "TTL": true,
	"UDP": true, "URI": true, "URL": true, "UUID": true, "XML": true,
}

// serviceNames are the names that every service takes, used or not, so that
// adding a config renames nothing.
var serviceNames = []string{
	"*Info", "*Client", "New*Client", "*Handler", "Unimplemented*Handler", "New*Service",
	"NewConfigurable*Service", "NewConfigured*Client",
}

// vettedMethods are the method names for which go vet demands one signature.
var vettedMethods = []string{
	"GobDecode", "GobEncode", "MarshalJSON", "MarshalXML", "ReadByte", "ReadRune",
	"UnmarshalJSON", "UnmarshalXML", "UnreadByte", "UnreadRune", "WriteByte",
}

// exported returns the Go name for a type, service, field or method.
func exported(name string) string { return naming.Join(naming.Words(name), spell) }

// exportedValue is exported for enum values and union members, which are often in capitals.
func exportedValue(name string) string {
	if name == strings.ToUpper(name) {
		name = strings.ToLower(name)
	}
	return strings.TrimPrefix(exported("x_"+name), "X") // It follows its type's name, so a digit may lead.
}

func spell(word string) string {
	if upper := strings.ToUpper(word); initialisms[upper] {
		return upper
	}
	if word == "ids" || word == "Ids" {
		return "IDs"
	}
	return naming.Title(word)
}

// builder turns a schema into what the templates render. Every name it takes
// from the schema is exported, and every import, variable and helper is not, so
// the two cannot collide.
type builder struct {
	schema   *schema.Schema
	scope    *naming.Scope
	types    map[*schema.Decl]string
	services map[*schema.Decl]string
	fields   map[*schema.Field]string
	getters  map[*schema.Field]string
	values   map[*schema.EnumValue]string

	nestedAlign int // what a buffer inside a vector of bytes may need
	orders      []*order
	ordered     map[string]bool
}

func newBuilder(s *schema.Schema) *builder {
	b := &builder{
		schema:      s,
		scope:       naming.NewScope("ContractHash"),
		fields:      map[*schema.Field]string{},
		getters:     map[*schema.Field]string{},
		values:      map[*schema.EnumValue]string{},
		nestedAlign: 8,
		ordered:     map[string]bool{},
	}
	b.types = b.scope.Types(s, exported)
	b.services = b.scope.Services(s, exported, serviceNames...)
	for _, t := range s.Tables {
		b.nameFields(t.Fields, "EncodeTable", "DecodeTable", "FileIdentifier")
		for _, f := range t.Fields {
			b.nestedAlign = max(b.nestedAlign, f.ForceAlign)
		}
	}
	for _, st := range s.Structs {
		b.nameFields(st.Fields, "StructLayout", "EncodeStruct", "DecodeStruct")
		b.nestedAlign = max(b.nestedAlign, st.Align)
	}
	return b
}

// nameFields names deprecated fields too, so that deprecating one renames no other.
func (b *builder) nameFields(fields []*schema.Field, methods ...string) {
	scope := naming.NewScope(methods...)
	for _, f := range fields {
		b.fields[f] = scope.Take(exported(f.Name))
	}
	for _, f := range fields { // After all the fields, so that none gives way to a getter.
		b.getters[f] = scope.Take("Get" + b.fields[f])
	}
}

// goType returns the type of an element, a union member or a field of a struct.
func (b *builder) goType(t schema.Type) string {
	switch t.Kind {
	case schema.KindVector, schema.KindArray:
		elem := b.goType(*t.Elem)
		if t.Elem.Kind == schema.KindUint8 {
			elem = "byte"
		}
		if t.Kind == schema.KindArray {
			return fmt.Sprintf("[%d]%s", t.Len, elem)
		}
		return "[]" + elem
	case schema.KindEnum:
		return b.types[&t.Enum.Decl]
	case schema.KindStruct:
		return b.types[&t.Struct.Decl]
	case schema.KindTable:
		return "*" + b.types[&t.Table.Decl]
	case schema.KindUnion:
		return b.types[&t.Union.Decl]
	default:
		return t.Kind.String()
	}
}

// typeDoc returns the schema's comment on a type, or a line that says what it is.
func (b *builder) typeDoc(d *schema.Decl, kind string) string {
	if doc := docOf(d); doc != "" {
		return doc
	}
	return fmt.Sprintf("%s is the %s %s.", b.types[d], kind, d.Name)
}
