package idl

import "slices"

func (p *parser) include(source *Source, inHead bool) {
	keyword := p.advance()
	if !inHead {
		p.errorf(keyword.place, "%s must come before all declarations", keyword.text)
	}
	path := p.expectKind(tokenString, "a quoted path")
	if !p.failed && keyword.text == "include" {
		source.includes = append(source.includes, &include{path: path})
	}
	p.terminator(";")
}

// declaration parses one top-level item. It returns nil for those that leave nothing to resolve.
func (p *parser) declaration() any {
	keyword := p.advance()
	if keyword.kind != tokenName || !slices.Contains(keywords, keyword.text) {
		p.notADeclaration(keyword)
		return nil
	}
	var decl any
	switch keyword.text {
	case "table", "struct", "enum", "union", "rpc_service":
		return p.definition(keyword)
	case "namespace":
		p.namespace = ""
		if !p.tok.is(";") {
			p.namespace = p.dottedName("a namespace").text
		}
	case "attribute":
		decl = &attributeDecl{p.attributeName()}
	case "root_type":
		decl = &rootDecl{p.namespace, p.typeName("a table")}
	case "file_identifier":
		decl = &identifierDecl{p.expectKind(tokenString, "a quoted identifier")}
	case "file_extension":
		p.expectKind(tokenString, "a quoted extension")
	}
	if p.failed {
		return nil
	}
	p.terminator(";")
	return decl
}

// protobufWords maps what people write from habit to what FlatBuffers calls it.
var protobufWords = map[string]string{
	"message": "table", "service": "rpc_service", "package": "namespace", "import": "include", "oneof": "union",
}

func (p *parser) notADeclaration(t token) {
	p.failed = true
	switch {
	case t.kind == tokenInvalid:
	case t.is(";"):
		p.errorf(t.place, `unexpected ";"; none follows a closing "}"`)
	case t.is("{"):
		p.errorf(t.place, `unexpected "{"; JSON data belongs in a file of its own`)
	case protobufWords[t.text] != "":
		p.errorf(t.place, "expected a declaration, found %s; did you mean %q?", t, protobufWords[t.text])
	default:
		p.errorf(t.place, "expected a declaration, found %s%s", t, p.hint(t.text, slices.Values(keywords)))
	}
	// What follows a misspelled keyword is probably a type that others use.
	if t.kind == tokenName && p.tok.kind == tokenName {
		t.source.lost = append(t.source.lost, p.tok.text)
	}
}

func (p *parser) header(doc, want string) header {
	return header{doc: doc, namespace: p.namespace, name: p.expectKind(tokenName, want)}
}

func (p *parser) definition(keyword token) any {
	h := p.header(keyword.doc, "a name for the "+keyword.text)
	if p.failed {
		return nil
	}
	switch keyword.text {
	case "enum", "union":
		return p.enum(&enumDecl{header: h, isUnion: keyword.text == "union"})
	case "rpc_service":
		d := &serviceDecl{header: h}
		d.attrs = p.attributes()
		p.body(&d.header, ";", func() { p.method(d) })
		return d
	default:
		d := &objectDecl{header: h, isStruct: keyword.text == "struct"}
		d.attrs = p.attributes()
		p.body(&d.header, ";", func() { p.field(d) })
		return d
	}
}

func (p *parser) field(d *objectDecl) {
	f := &fieldDecl{header: p.header(p.tok.doc, "a field")}
	if !p.foreignMap(f.name) && !p.accept(":") {
		p.unexpected(`":" (a field is written name:type;)`)
	}
	f.typ = p.typeExpr()
	if p.accept("=") {
		f.value = p.valueExpr()
	}
	f.attrs = p.attributes()
	if p.terminator(";"); !p.failed {
		d.fields = append(d.fields, f)
	}
}

func (p *parser) enum(d *enumDecl) *enumDecl {
	if p.accept(":") {
		if base := p.typeExpr(); !p.failed {
			d.base = base
		}
	} else if !d.isUnion {
		p.errorf(p.lastEnd, "an enum needs an integer type, as in: enum %s : int", d.name.text)
	}
	d.attrs = p.attributes()
	p.body(&d.header, ",", func() { p.enumValue(d) })
	return d
}

func (p *parser) enumValue(d *enumDecl) {
	v := &valueDecl{header: header{doc: p.tok.doc}}
	if d.isUnion {
		v.typ = p.typeName("a member")
		v.name = v.typ.name
		if v.aliased = p.accept(":"); v.aliased {
			v.typ = p.typeExpr()
		}
	} else {
		v.name = p.expectKind(tokenName, "a name for the value")
	}
	if p.accept("=") {
		v.number = new(p.expectKind(tokenInt, "an integer"))
	}
	v.attrs = p.attributes()
	if !p.tok.is("}") {
		p.terminator(",")
	}
	if !p.failed {
		d.values = append(d.values, v)
	}
}

func (p *parser) method(d *serviceDecl) {
	m := &methodDecl{header: p.header(p.tok.doc, "a method")}
	p.expect("(")
	m.request = p.typeName("the request table")
	p.expect(")")
	p.expect(":")
	m.response = p.typeName("the response table")
	m.attrs = p.attributes()
	if p.terminator(";"); !p.failed {
		d.methods = append(d.methods, m)
	}
}
