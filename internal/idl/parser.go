package idl

import (
	"slices"
	"strings"
)

// parser builds the syntax tree of one file. After a syntax error its methods
// consume nothing until the caller has skipped to a place where it can go on.
type parser struct {
	lexer
	tok, next token
	lastEnd   place // just after the token before tok
	tokEnd    place
	failed    bool
	namespace string
}

var keywords = []string{
	"attribute", "enum", "file_extension", "file_identifier", "include", "namespace",
	"native_include", "root_type", "rpc_service", "struct", "table", "union",
}

func parse(r *report, source *Source) {
	p := &parser{lexer: lexer{report: r, at: place{source: source, line: 1, column: 1}}}
	p.advance()
	p.advance()
	if p.tok.kind == tokenEnd {
		p.errorf(place{source: source, line: 1, column: 1}, "this file declares nothing")
	}
	for inHead := true; p.tok.kind != tokenEnd; {
		start := p.tok
		if start.kind == tokenName && (start.text == "include" || start.text == "native_include") {
			p.include(source, inHead)
		} else if decl := p.declaration(); decl != nil {
			source.decls = append(source.decls, decl)
		}
		inHead = inHead && (p.failed || strings.HasSuffix(start.text, "include"))
		if p.failed {
			p.skipToDeclaration()
		}
	}
}

func (p *parser) advance() token {
	t := p.tok
	p.lastEnd, p.tokEnd = p.tokEnd, p.at
	p.tok, p.next = p.next, p.scan()
	return t
}

func (t token) is(mark string) bool { return t.kind == tokenMark && t.text == mark }

func (p *parser) accept(mark string) bool {
	if p.failed || !p.tok.is(mark) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) failf(at place, format string, args ...any) {
	if !p.failed && p.tok.kind != tokenInvalid && p.next.kind != tokenInvalid {
		p.errorf(at, format, args...)
	}
	p.failed = true
}

func (p *parser) unexpected(want string) {
	at := p.tok.place
	if p.tok.kind == tokenEnd {
		at = p.lastEnd
	}
	p.failf(at, "expected %s, found %s", want, p.tok)
}

func (p *parser) expect(mark string) {
	if !p.accept(mark) {
		p.unexpected(`"` + mark + `"`)
	}
}

func (p *parser) expectKind(kind tokenKind, want string) token {
	if p.failed || p.tok.kind != kind {
		p.unexpected(want)
		return token{place: p.tok.place, kind: tokenInvalid}
	}
	return p.advance()
}

// terminator expects the mark that ends an item, and goes on as if it were
// there when the item plainly ends here.
func (p *parser) terminator(mark string) {
	if p.failed || p.accept(mark) {
		return
	}
	if p.tok.line > p.lastEnd.line || p.tok.is("}") || p.tok.kind == tokenEnd {
		p.errorf(p.lastEnd, "missing %q", mark)
		return
	}
	p.expect(mark)
}

// atDeclaration tells "table T" from a field that is called table.
func (p *parser) atDeclaration() bool {
	return p.tok.kind == tokenName && slices.Contains(keywords, p.tok.text) &&
		(p.next.kind == tokenName || p.next.kind == tokenString)
}

func (p *parser) skipToDeclaration() {
	for p.tok.kind != tokenEnd && !p.atDeclaration() {
		p.advance()
	}
	p.failed = false
}

// body parses { item... }. After an item fails it goes on behind the next separator.
func (p *parser) body(h *header, separator string, item func()) {
	p.expect("{")
	if p.failed {
		h.broken = true
		return
	}
	for !p.accept("}") {
		if p.tok.kind == tokenEnd || p.atDeclaration() {
			if !h.broken {
				p.errorf(p.lastEnd, `missing "}" to close %s`, h.name.text)
			}
			return
		}
		if item(); !p.failed {
			continue
		}
		h.broken, p.failed = true, false
		for p.tok.kind != tokenEnd && !p.tok.is("}") && !p.atDeclaration() && !p.accept(separator) {
			p.advance()
		}
	}
}

func (p *parser) dottedName(want string) token {
	name := p.expectKind(tokenName, want)
	for parts := 1; p.accept("."); parts++ {
		if parts == maxNameParts {
			p.failf(name.place, "this name has more than the limit of %d parts", maxNameParts)
		}
		name.text += "." + p.expectKind(tokenName, "a name after the dot").text
	}
	if len(name.text) > maxNameBytes {
		p.failf(name.place, "this name is longer than the limit of %d characters", maxNameBytes)
	}
	return name
}

func (p *parser) typeName(want string) *typeExpr {
	name := p.dottedName(want)
	return &typeExpr{start: name.place, name: name}
}

func (p *parser) typeExpr() *typeExpr {
	start := p.tok.place
	if !p.accept("[") {
		t := p.typeName("a type")
		if !p.foreignMap(t.name) && (p.tok.is("[") || p.tok.is("<")) {
			p.failf(p.tok.place, "a vector is written [T], and an array [T:N]")
		}
		return t
	}
	if p.tok.is("[") {
		p.failf(p.tok.place, "vectors and arrays cannot be nested; wrap the inner one in a table or struct")
	}
	t := p.typeName("a type")
	t.start, t.series = start, true
	if p.accept(":") {
		t.length = new(p.expectKind(tokenInt, "the length of the array"))
	}
	p.expect("]")
	return t
}

func (p *parser) valueExpr() *valueExpr {
	v := &valueExpr{}
	for p.tok.kind == tokenName && p.next.is("(") && p.next.offset == p.tok.end {
		if len(v.functions) == maxCallDepth {
			p.failf(p.tok.place, "functions are nested deeper than the limit of %d", maxCallDepth)
			return v
		}
		v.functions = append(v.functions, p.advance())
		p.advance()
	}
	v.token = p.tok
	switch {
	case p.accept("["):
		if !p.accept("]") {
			p.failf(v.place, "the only default a vector can have is []")
		}
	case p.next.offset == p.tok.end && (p.accept("-") || p.accept("+")):
		v.kind, v.text = tokenName, v.text+p.expectKind(tokenName, "a number").text
	case p.tok.kind == tokenName && p.next.is("."):
		name := p.dottedName("a default").text
		p.failf(v.place, "write the default without its enum: %s", name[strings.LastIndexByte(name, '.')+1:])
	case p.tok.kind == tokenName || p.tok.kind == tokenInt || p.tok.kind == tokenFloat || p.tok.kind == tokenString:
		p.advance()
	default:
		p.unexpected("a default value")
	}
	for range v.functions {
		p.expect(")")
	}
	return v
}

func (p *parser) attributeName() token {
	if p.tok.kind == tokenString {
		return p.expectKind(tokenString, "an attribute")
	}
	return p.expectKind(tokenName, "an attribute")
}

func (p *parser) attributes() attributes {
	if !p.accept("(") {
		return nil
	}
	var list attributes
	for {
		a := &attribute{name: p.attributeName()}
		if p.accept(":") {
			kind := tokenString
			if p.tok.kind == tokenInt {
				kind = tokenInt
			}
			a.value = new(p.expectKind(kind, "an integer or a quoted string"))
		}
		if p.failed {
			return list
		}
		list = append(list, a)
		if p.accept(")") {
			return list
		}
		if !p.accept(",") {
			p.unexpected(`"," or ")"`)
		}
	}
}
