package nushell

import (
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/dynamic"
)

// argument is a flag that was given.
type argument struct {
	key         string
	value, span any
}

// readFlags returns each flag's last value. One that is null counts as not given.
func (c *command) readFlags(call any) (given []argument, err error) {
	for _, named := range as[list](field(call, "named")) {
		name, value := pair(named)
		long, span := as[string](field(name, "item")), field(name, "span")
		i := slices.IndexFunc(c.flags, func(f flag) bool { return f.long == long })
		if i < 0 {
			return nil, stale("the command no longer has the flag --"+long, span)
		}
		a := argument{c.flags[i].key, true, span} // A switch has no value.
		if value != nil {
			if a.value, err = fromNu(value); err != nil {
				return nil, err
			}
			a.span = spanOf(value)
		}
		given = slices.DeleteFunc(given, func(earlier argument) bool { return earlier.key == a.key })
		if a.value != nil {
			given = append(given, a)
		}
	}
	return given, nil
}

func (c *command) requests(rows iter.Seq2[any, error], flags []argument) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for row, err := range rows {
			var request []byte
			if err == nil {
				request, err = c.request(row, flags)
			}
			if request == nil && err == nil {
				continue
			}
			if !yield(request, err) || err != nil {
				return
			}
		}
	}
}

// request encodes a piped value with the flags laid over it. Nu checks neither for us.
// With neither, a stream of requests gets none, and the result is nil.
func (c *command) request(row any, flags []argument) ([]byte, error) {
	plain, err := fromNu(row)
	if err != nil {
		return nil, err
	}
	record, isRecord := plain.(object)
	switch {
	case plain == nil && flags == nil && c.ClientStreams:
		return nil, nil
	case plain == nil || isRecord:
	case c.first == nil:
		return nil, &labelled{msg: "the input must be a record for " + c.Request.Name, span: spanOf(row)}
	default:
		record = obj(c.first.Name, plain)
	}
	for _, a := range flags {
		record = slices.DeleteFunc(record, func(m dynamic.Member) bool { return m.Key == a.key })
		record = append(record, dynamic.Member{Key: a.key, Value: a.value})
	}
	fitFields(record, c.Request)
	request, err := dynamic.EncodeValue(c.Service.Schema, c.Request, record)
	if err == nil {
		return request, nil
	}
	failure := &labelled{msg: err.Error(), span: spanOf(row), help: "`" + c.name + " --help` lists the fields"}
	if e, ok := errors.AsType[*dynamic.Error](err); ok {
		key, _, _ := strings.Cut(strings.ReplaceAll(e.Path, "[", "."), ".")
		if i := slices.IndexFunc(flags, func(a argument) bool { return a.key == key }); i >= 0 {
			failure.span = flags[i].span
		}
	}
	return nil, failure
}
