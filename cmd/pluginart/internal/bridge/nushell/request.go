package nushell

import (
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/dynamic"
)

// argument is a field that was given on the command line.
type argument struct {
	key         string
	value, span any
}

// readArguments returns each field's last value, and whether bytes are asked for.
// An argument that is null counts as not given.
func (c *command) readArguments(call any) (given []argument, raw bool, err error) {
	if given, err = c.readPositional(as[list](field(call, "positional"))); err != nil {
		return nil, false, err
	}
	unnamed := len(given)
	for _, named := range as[list](field(call, "named")) {
		name, value := pair(named)
		long := as[string](field(name, "item"))
		a := argument{value: true, span: field(name, "span")} // A switch has no value.
		if value != nil {
			if a.value, err = fromNu(value); err != nil {
				return nil, false, err
			}
			a.span = spanOf(value)
		}
		if long == c.raw {
			raw = a.value == true
			continue
		}
		i := slices.IndexFunc(c.flags, func(f flag) bool { return f.long == long })
		if i < 0 {
			return nil, false, stale("the command no longer has the flag --"+long, a.span)
		}
		a.key = c.flags[i].key
		same := func(earlier argument) bool { return earlier.key == a.key }
		if slices.ContainsFunc(given[:unnamed], same) {
			return nil, false, &labelled{msg: long + " is given both by position and by name", span: a.span}
		}
		if given = slices.DeleteFunc(given, same); a.value != nil {
			given = append(given, a)
		}
	}
	return given, raw, nil
}

func (c *command) readPositional(values list) (given []argument, err error) {
	for i := 0; i < len(values); i++ {
		if i >= len(c.positional) {
			return nil, stale("the command no longer takes this argument", spanOf(values[i]))
		}
		f, value := c.positional[i], values[i]
		if kind, _ := variant(value); f.isList() && (kind != "List" || i+1 < len(values)) {
			value, i = obj("List", obj("vals", values[i:], "span", spanOf(value))), len(values)
		}
		a := argument{key: f.key, span: spanOf(value)}
		if a.value, err = fromNu(value); err != nil {
			return nil, err
		} else if a.value != nil {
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
	if given, ok := plain.(custom); ok && given.table == c.Request.Name {
		if plain, err = given.open(c.Request); err != nil {
			return nil, err
		}
	}
	record, isRecord := plain.(object)
	switch {
	case plain == nil && len(flags) == 0 && c.ClientStreams:
		return nil, nil
	case plain == nil || isRecord:
	case c.receiver(plain) == nil:
		return nil, &labelled{msg: "the input must be a record for " + c.Request.Name, span: spanOf(row)}
	default:
		record = obj(c.receiver(plain).Name, plain)
	}
	for _, a := range flags {
		record = slices.DeleteFunc(record, func(m dynamic.Member) bool { return m.Key == a.key })
		record = append(record, dynamic.Member{Key: a.key, Value: a.value})
	}
	var request []byte
	if err = walkFields(record, c.Request, fit); err == nil {
		request, err = dynamic.EncodeValue(c.Service.Schema, c.Request, record)
	}
	if err == nil {
		return request, nil
	}
	failure := &labelled{msg: err.Error(), span: spanOf(row), help: "`" + c.name + " --help` lists the fields"}
	var key string
	if e, ok := errors.AsType[*fieldError](err); ok {
		key = e.key
	} else if e, ok := errors.AsType[*dynamic.Error](err); ok {
		key, _, _ = strings.Cut(strings.ReplaceAll(e.Path, "[", "."), ".")
	}
	if i := slices.IndexFunc(flags, func(a argument) bool { return a.key == key }); i >= 0 {
		failure.span = flags[i].span
	}
	return nil, failure
}
