package dynamic

import "bytes"

// sink takes a value piece by piece, so that a large one need not be in memory.
type sink interface {
	// value takes a whole value. A []byte is only borrowed.
	value(v any)
	// open begins a list or an object, "[]" or "{}". In text with indents, lines gives each item its own.
	open(brackets string, lines bool)
	key(name string)
	close()
}

// discard is the sink for only checking a message.
type discard struct{}

func (discard) value(any)         {}
func (discard) open(string, bool) {}
func (discard) key(string)        {}
func (discard) close()            {}

// tree is the sink that builds the value.
type tree struct {
	unfinished []branch
	root       any
}

type branch struct {
	object Object // nil in a list
	list   []any
}

func (t *tree) value(v any) {
	if b, ok := v.([]byte); ok {
		v = bytes.Clone(b)
	}
	if len(t.unfinished) == 0 {
		t.root = v
	} else if b := t.top(); b.object != nil {
		b.object[len(b.object)-1].Value = v
	} else {
		b.list = append(b.list, v)
	}
}

func (t *tree) top() *branch { return &t.unfinished[len(t.unfinished)-1] }

func (t *tree) open(brackets string, _ bool) {
	if brackets == "{}" {
		t.unfinished = append(t.unfinished, branch{object: Object{}})
	} else {
		t.unfinished = append(t.unfinished, branch{list: []any{}})
	}
}

func (t *tree) key(name string) { t.top().object = append(t.top().object, Member{Key: name}) }

func (t *tree) close() {
	b := *t.top()
	if t.unfinished = t.unfinished[:len(t.unfinished)-1]; b.object != nil {
		t.value(b.object)
	} else {
		t.value(b.list)
	}
}
