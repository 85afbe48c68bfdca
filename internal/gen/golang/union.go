package golang

import (
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

type union struct {
	Name, Doc, Unknown string
	Tag                string // the tag's type
	Members            []*member
}

type member struct {
	Name, Doc   string // Name is the type whose pointer is the member
	Wraps       string // type of a wrapper's Value, or empty for a table or struct itself
	Tag         string
	Write, Read string // expressions; Read is empty if an earlier member has the same tag
}

func (b *builder) union(u *schema.Union) *union {
	out := &union{Name: b.types[&u.Decl], Tag: u.Base.String()}
	out.Unknown = b.scope.Take(out.Name + "Unknown")
	list := "Its value is nil for none, or one of:"
	direct := map[*schema.Decl]bool{}
	for i, m := range u.Members {
		built := b.member(out.Name, m, direct)
		built.Tag = u.Base.FormatInt(m.Value)
		if i > 0 && u.Members[i-1].Value == m.Value {
			built.Read = ""
		}
		out.Members = append(out.Members, built)
		list += fmt.Sprintf("\n  - [*%s]", built.Name)
		if doc := docOf(&m.Decl); doc != "" && built.Wraps == "" {
			list += ": " + strings.Join(strings.Fields(doc), " ")
		}
	}
	out.Doc = paragraphs(b.typeDoc(&u.Decl, "union"), list+fmt.Sprintf("\n  - [*%s]", out.Unknown))
	return out
}

// member makes a table or struct a member itself, where its type alone tells
// which member it is. A string or an alias gets a wrapper.
func (b *builder) member(union string, m *schema.Member, direct map[*schema.Decl]bool) *member {
	var decl *schema.Decl
	wraps, write, read := "string", "e.String(%s)", "r.Text()"
	switch m.Type.Kind {
	case schema.KindTable:
		decl = &m.Type.Table.Decl
		wraps, write, read = "*"+b.types[decl], "codec.WriteTable(e, %s)", "codec.TableAt["+b.types[decl]+"](r)"
	case schema.KindStruct:
		decl = &m.Type.Struct.Decl
		wraps, write, read = "*"+b.types[decl], "codec.WriteStruct(e, %s)", "codec.StructAt["+b.types[decl]+"](r)"
	}
	if decl != nil && !direct[decl] && !isAlias(m.Name, decl) {
		direct[decl] = true
		return &member{Name: b.types[decl], Write: fmt.Sprintf(write, "u"), Read: read}
	}
	name := b.scope.Take(union + exportedValue(m.Name))
	return &member{
		Name:  name,
		Doc:   paragraphs(fmt.Sprintf("%s is the member %s of [%s].", name, m.Name, union), docOf(&m.Decl)),
		Wraps: wraps,
		Write: fmt.Sprintf(write, "u.Value"),
		Read:  fmt.Sprintf("&%s{Value: %s}", name, read),
	}
}

// isAlias reports whether a member's name is more than its type, with some of its namespace.
func isAlias(name string, of *schema.Decl) bool {
	for rest, more := of.Name, true; more; _, rest, more = strings.Cut(rest, ".") {
		if name == strings.ReplaceAll(rest, ".", "_") {
			return false
		}
	}
	return true
}
