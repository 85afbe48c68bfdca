package nushell

import (
	"cmp"
	"iter"
	"regexp"
	"strconv"
)

// intRange is a range of integers.
type intRange struct {
	first, step, last int64
	bounded, excludes bool
}

// rangeText is FIRST[..SECOND]..[<][LAST].
var rangeText = regexp.MustCompile(`^(-?\d+)(?:\.\.(-?\d+))?\.\.(<?)(-?\d+)?$`)

// rangeOf reads a range, which is text since Nushell 0.114 and a map before.
func rangeOf(val any) (r intRange, ok bool) {
	if kind, body := variant(val); kind == "IntRange" {
		bound, last := variant(field(body, "end"))
		return intRange{as[int64](field(body, "start")), as[int64](field(body, "step")), as[int64](last), bound != "Unbounded", bound == "Excluded"}, true
	}
	parts := rangeText.FindStringSubmatch(as[string](val))
	if parts == nil {
		return r, false
	}
	number := func(i int) int64 {
		n, _ := strconv.ParseInt(parts[i], 10, 64) // Nu's integers have 64 bits too.
		return n
	}
	r = intRange{number(1), 1, number(4), parts[4] != "", parts[3] == "<"}
	if parts[2] != "" {
		r.step = number(2) - r.first
	} else if r.bounded && r.last < r.first {
		r.step = -1
	}
	return r, true
}

func rangeRows(val, span any) iter.Seq2[any, error] {
	return func(yield func(any, error) bool) {
		r, ok := rangeOf(val)
		if !ok {
			yield(nil, &labelled{msg: "only a range of integers can be piped in", help: "make a list of it with `each {}`", span: span})
			return
		}
		direction := cmp.Compare(r.step, 0)
		for n := r.first; direction != 0; n += r.step {
			if r.bounded && (cmp.Compare(n, r.last) == direction || n == r.last && r.excludes) {
				return
			}
			if !yield(nuValue("Int", n, span), nil) || cmp.Compare(n+r.step, n) != direction {
				return
			}
		}
	}
}
