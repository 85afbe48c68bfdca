package nushell

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

func (c *command) signature(plugin string) object {
	named := list{obj("long", "help", "short", "h", "arg", nil, "required", false, "desc", "Display the help message for this command")}
	defaults := defaultsOf(c.Service.Schema, c.Request)
	for _, f := range c.flags {
		// No flag is required, since a piped record may have its field.
		named = append(named, obj("long", f.long, "arg", f.shape(), "required", false, "desc", f.help(defaults.Get(f.key))))
	}
	if c.raw != "" {
		named = append(named, obj("long", c.raw, "arg", nil, "required", false, "desc", "Give the replies' "+c.bytes+" as a stream of bytes"))
	}
	optional, rest := list{}, any(nil)
	for _, f := range c.positional {
		if f.isList() {
			rest = obj("name", f.long, "desc", "The items of --"+f.long, "shape", oneOf(f.shape(), shapeOf(*f.field.Type.Elem)))
		} else {
			optional = append(optional, obj("name", f.long, "desc", "As --"+f.long, "shape", f.shape()))
		}
	}
	summary, details, _ := strings.Cut(docText(c.Doc), "\n\n")
	if c.Deprecated {
		details += "\n\nThis command is deprecated."
	}
	if c.first != nil {
		details += "\n\nA piped record is the request, and any other piped value is its " + c.first.Name + "."
	}
	return obj("examples", list{}, "sig", obj(
		"name", c.name,
		"description", cmp.Or(oneLine(summary), "Call "+c.wire.String()+"."),
		"extra_description", strings.TrimSpace(details),
		"search_terms", list{c.Service.ShortName()},
		"required_positional", list{}, "optional_positional", optional, "rest_positional", rest, "named", named,
		"input_output_types", c.pipelineTypes(),
		"allow_variants_without_examples", true, "is_filter", false, "creates_scope", false, "allows_unknown_args", false,
		"category", obj("Custom", plugin),
	))
}

func docText(doc string) string {
	lines := strings.Split(describe.Printable(doc), "\n")
	for i := range lines {
		lines[i] = strings.TrimSpace(lines[i])
	}
	return strings.Join(lines, "\n")
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// defaultsOf returns what the fields of a request read as when they are left out.
func defaultsOf(s *schema.Schema, table *schema.Table) object {
	relaxed := &schema.Table{Decl: table.Decl}
	for _, f := range table.Fields {
		optional := *f
		optional.Required = false
		relaxed.Fields = append(relaxed.Fields, &optional)
	}
	// With nothing required, the empty table neither fails to encode nor to decode.
	empty, _ := dynamic.EncodeValue(s, relaxed, object{})
	defaults, _ := dynamic.DecodeValue(s, relaxed, empty, dynamic.Options{Defaults: true})
	return defaults
}

func (f flag) isTag() bool { return f.key != f.field.Name }

// choices returns the names that the flag takes, if it takes names.
func (f flag) choices() []string {
	t := f.field.Type
	if t.Elem != nil {
		t = *t.Elem
	}
	switch {
	case f.isTag():
		return schema.Names(t.Union.Members)
	case t.Enum != nil:
		return schema.Names(t.Enum.Values)
	}
	return nil
}

func (f flag) help(fallback any) string {
	text := docText(f.field.Doc)
	if names := f.choices(); names != nil {
		text += " [" + strings.Join(names, ", ") + "]"
	}
	switch shown := spell(fallback); {
	case f.field.Required:
		text += " (required)"
	case fallback != nil && !f.isTag() && !slices.Contains([]string{"", "0", "0.0", "0s", "false", "[]", "{}"}, shown):
		text += " (default: " + describe.Printable(shown) + ")"
	}
	return oneLine(text)
}

// spell returns a decoded value as a user would type it.
func spell(v any) string {
	if text, ok := v.(string); ok {
		return text
	}
	text, _ := dynamic.Format(v, "") // What was decoded can be formatted.
	return strings.Trim(string(text), `"`)
}
