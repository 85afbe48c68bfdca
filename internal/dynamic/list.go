package dynamic

// longListBytes is how much of a list's text may be held as values, which take many times its size.
const longListBytes = 16 << 10

// items is a list to be encoded.
type items interface {
	len() int
	at(i int) any
}

type valueList []any

func (l valueList) len() int     { return len(l) }
func (l valueList) at(i int) any { return l[i] }

type byteList []byte

func (l byteList) len() int     { return len(l) }
func (l byteList) at(i int) any { return int64(l[i]) }

// list returns the elements of a normal value.
func (e *encoder) list(v any) items {
	switch v := v.(type) {
	case []any:
		return valueList(v)
	case []byte:
		return byteList(v)
	case *longList:
		return v
	default:
		e.mismatch("a list", v)
		return nil
	}
}

// longList is a list that was found well formed and left in its text, to be
// parsed again one element at a time.
type longList struct {
	p          parser // before element next
	start, end int
	n, next    int
	starts     []uint32 // of the elements, once they are wanted out of order
}

func (l *longList) len() int { return l.n }

func (l *longList) at(i int) any {
	switch {
	case i == 0:
		l.p.pos = l.start + 1
	case i != l.next:
		if l.starts == nil {
			l.starts = make([]uint32, l.n)
			for j := range l.n - 1 {
				l.at(j)
				l.starts[j+1] = uint32(l.p.pos)
			}
		}
		l.p.pos = int(l.starts[i])
	}
	v := l.p.value()
	l.p.skip()
	l.p.take(',')
	l.next = i + 1
	return v
}

// list reads a list. If p.long is set, a long one is not kept but noted there.
func (p *parser) list() any {
	start, unheld := p.pos, p.unheld
	known := p.long[start]
	if known == nil {
		list, n := []any{}, 0
		p.items(']', func() {
			item := p.value()
			if n++; p.long != nil && p.pos-start-(p.unheld-unheld) > longListBytes {
				list = nil
			} else if list != nil {
				list = append(list, item)
			}
		})
		if list != nil {
			return list
		}
		known = &longList{p: parser{lexer: lexer{buf: p.buf}, long: p.long}, start: start, end: p.pos, n: n}
		p.long[start] = known
	}
	p.pos, p.unheld = known.end, unheld+known.end-start
	return known
}
