package describe

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/pluginart/pluginart/internal/schema"
)

// Text returns the plugin's services and the types they use, much as a schema has them.
func (p *Plugin) Text() string {
	w := &writer{seen: map[string]bool{}}
	if p.Version != "" {
		w.printf("// Version %s\n", p.Version)
	}
	w.printf("%s", p.Rights.text())
	for _, s := range p.Services {
		w.contract = s.Info.Contract.Hash
		w.printf("// Contract %s\n", w.contract)
		w.service(s.Service)
		for len(w.queue) > 0 {
			t := w.queue[0]
			w.queue = w.queue[1:]
			w.declaration(t)
		}
	}
	return Printable(strings.TrimSuffix(w.out.String(), "\n"))
}

// Table returns a line for each service of each plugin.
func Table(plugins []*Plugin) string {
	columns, rows := 3, ""
	if slices.ContainsFunc(plugins, func(p *Plugin) bool { return p.Source != "" }) {
		columns = 5
	} else if slices.ContainsFunc(plugins, func(p *Plugin) bool { return p.Version != "" }) {
		columns = 4
	}
	add := func(cells ...string) { rows += strings.Join(cells[:columns], "\t") + "\n" }
	add("PLUGIN", "SERVICE", "METHODS", "VERSION", "SOURCE")
	for _, p := range plugins {
		version, source := cmp.Or(p.Version, "-"), cmp.Or(p.Source, "-")
		if p.Err != nil {
			add(p.Name, "?", "?", version, source)
		}
		for _, s := range p.Services {
			add(p.Name, s.Name, strings.Join(schema.Names(s.Methods), ", "), version, source)
		}
	}
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	_, _ = table.Write([]byte(rows)) // A Builder cannot fail.
	_ = table.Flush()
	return out.String()
}

// Printable replaces the characters with which a plugin's text could steer a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

type writer struct {
	out      strings.Builder
	contract string
	seen     map[string]bool
	queue    []schema.Type // mentioned, and not yet written
}

func (w *writer) printf(format string, args ...any) { fmt.Fprintf(&w.out, format, args...) }

func (w *writer) doc(indent, text string) {
	for line := range strings.Lines(text) {
		w.printf("%s/// %s\n", indent, strings.TrimSuffix(strings.TrimPrefix(line, " "), "\n"))
	}
}

// mention returns a type's name, and sees to it that the type is written later.
func (w *writer) mention(t schema.Type) string {
	named := t
	for named.Elem != nil {
		named = *named.Elem
	}
	if key := w.contract + named.String(); !w.seen[key] {
		w.seen[key] = true
		w.queue = append(w.queue, named)
	}
	return t.String()
}

func (w *writer) mentionTable(t *schema.Table) string {
	return w.mention(schema.Type{Kind: schema.KindTable, Table: t})
}

func (w *writer) service(s *schema.Service) {
	w.doc("", s.Doc)
	w.printf("rpc_service %s", s.Name)
	if s.Config != nil {
		w.printf(" (config: %q)", w.mentionTable(s.Config))
	}
	w.printf(" {\n")
	for _, m := range s.Methods {
		w.doc("  ", m.Doc)
		w.printf("  %s(%s): %s%s;\n", m.Name, w.mentionTable(m.Request), w.mentionTable(m.Response), attributes(
			attribute{m.ClientStreams || m.ServerStreams, "streaming: " + strconv.Quote(m.Streaming())},
			attribute{m.Default, "default"}, attribute{m.Cached, "cached"}, attribute{m.Idempotent, "idempotent"},
			attribute{m.Deprecated, "deprecated"}))
	}
	w.printf("}\n\n")
}

func (w *writer) declaration(t schema.Type) {
	switch t.Kind {
	case schema.KindTable:
		w.fields("table", t.Table.Decl, t.Table.Fields)
	case schema.KindStruct:
		w.fields("struct", t.Struct.Decl, t.Struct.Fields)
	case schema.KindEnum:
		w.doc("", t.Enum.Doc)
		w.printf("enum %s: %s%s {\n", t.Enum.Name, t.Enum.Base, attributes(attribute{t.Enum.BitFlags, "bit_flags"}))
		for _, v := range t.Enum.Values {
			w.doc("  ", v.Doc)
			w.printf("  %s = %s,\n", v.Name, enumNumber(t.Enum, v))
		}
	case schema.KindUnion:
		w.doc("", t.Union.Doc)
		w.printf("union %s {\n", t.Union.Name)
		for _, m := range t.Union.Members {
			w.doc("  ", m.Doc)
			w.printf("  %s: %s,\n", m.Name, w.mention(m.Type))
		}
	default:
		return
	}
	w.printf("}\n\n")
}

// enumNumber returns a value as it is declared: for a flag, its bit.
func enumNumber(e *schema.Enum, v *schema.EnumValue) string {
	if e.BitFlags {
		return strconv.Itoa(math.Ilogb(float64(uint64(v.Value))))
	}
	return e.Base.FormatInt(v.Value)
}

func (w *writer) fields(keyword string, decl schema.Decl, fields []*schema.Field) {
	w.doc("", decl.Doc)
	w.printf("%s %s {\n", keyword, decl.Name)
	for _, f := range fields {
		if !f.Deprecated {
			w.doc("  ", f.Doc)
			w.printf("  %s: %s%s%s;\n", f.Name, w.mention(f.Type), defaultOf(f), attributes(
				attribute{f.Required, "required"}, attribute{f.Key, "key"}, attribute{f.As != "", "as: " + strconv.Quote(string(f.As))}))
		}
	}
}

func defaultOf(f *schema.Field) string {
	switch kind := f.Type.Wire(); {
	case f.Optional:
		return " = null"
	case f.Default == schema.Value{}:
		return ""
	case kind == schema.KindString:
		return " = " + strconv.Quote(f.Default.String)
	case kind == schema.KindBool:
		return " = true"
	case kind.IsFloat():
		return " = " + strings.ToLower(strconv.FormatFloat(f.Default.Float, 'g', -1, 8*kind.Size()))
	case f.Type.Enum != nil && f.Type.Enum.ByNumber(f.Default.Int) != nil:
		return " = " + f.Type.Enum.ByNumber(f.Default.Int).Name
	default:
		return " = " + kind.FormatInt(f.Default.Int)
	}
}

type attribute struct {
	set  bool
	text string
}

func attributes(all ...attribute) string {
	var set []string
	for _, a := range all {
		if a.set {
			set = append(set, a.text)
		}
	}
	if len(set) == 0 {
		return ""
	}
	return " (" + strings.Join(set, ", ") + ")"
}
