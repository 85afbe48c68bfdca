package idl

// The syntax tree. A dotted or signed name is one token.

type include struct {
	path   token
	target *Source
}

// header is what every named declaration and member has.
type header struct {
	name      token
	doc       string
	namespace string
	attrs     attributes
	// broken marks a declaration that lost a part to a syntax error, so that
	// checks of the whole do not report the same mistake again.
	broken bool
}

func (h *header) fullName() string { return qualify(h.namespace, h.name.text) }

type attribute struct {
	name  token
	value *token // a string or an integer
}

// text returns the value, or "" without one.
func (a *attribute) text() string {
	if a.value == nil {
		return ""
	}
	return a.value.text
}

// at returns the place to blame for the value.
func (a *attribute) at() place {
	if a.value == nil {
		return a.name.place
	}
	return a.value.place
}

type attributes []*attribute

// find returns the first attribute of that name, the one that flatc keeps.
func (list attributes) find(name string) *attribute {
	for _, a := range list {
		if a.name.text == name {
			return a
		}
	}
	return nil
}

// typeExpr is name, [name] or [name:length].
type typeExpr struct {
	start  place
	name   token
	series bool
	length *token
	symbol *symbol // set by binding, unless name is built in
}

// valueExpr is a default: a literal, a name, or [] as the mark "[".
type valueExpr struct {
	token
	functions []token // applied to it, outermost first
}

// objectDecl is a table or a struct.
type objectDecl struct {
	header
	isStruct bool
	fields   []*fieldDecl
	symbol   *symbol
}

type fieldDecl struct {
	header
	typ    *typeExpr
	value  *valueExpr
	nested *typeExpr // what nested_flatbuffer names
}

// enumDecl is an enum or a union.
type enumDecl struct {
	header
	isUnion bool
	base    *typeExpr
	values  []*valueDecl
	symbol  *symbol
}

type valueDecl struct {
	header
	typ     *typeExpr // of a union member
	aliased bool
	number  *token
}

type serviceDecl struct {
	header
	methods []*methodDecl
}

type methodDecl struct {
	header
	request, response *typeExpr
}

type attributeDecl struct{ name token }

type rootDecl struct {
	namespace string
	typ       *typeExpr
}

type identifierDecl struct{ value token }

func qualify(namespace, name string) string {
	if namespace == "" {
		return name
	}
	return namespace + "." + name
}
