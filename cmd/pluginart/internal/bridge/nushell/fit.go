package nushell

import (
	"errors"
	"time"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/schema"
)

// visitor returns what stands in place of a value that is meant for a type and form.
type visitor func(v any, t schema.Type, form schema.Form) (any, error)

// walk visits a value beside its type, and then the parts of what comes back, in place.
func walk(v any, t schema.Type, form schema.Form, visit visitor) (_ any, err error) {
	if v, err = visit(v, t, form); err != nil || form == schema.AsJSON {
		return v, err
	}
	switch v := v.(type) {
	case list:
		for i := 0; i < len(v) && t.Elem != nil && err == nil; i++ {
			v[i], err = walk(v[i], *t.Elem, "", visit)
		}
	case object:
		if form == schema.AsMap {
			_, value := (&schema.Field{Type: t}).Entry()
			for i := 0; i < len(v) && err == nil; i++ {
				v[i].Value, err = walk(v[i].Value, value.Type, value.As, visit)
			}
		} else if t.Table != nil {
			err = walkFields(v, t.Table, visit)
		}
	}
	return v, err
}

func walkFields(record object, table *schema.Table, visit visitor) (err error) {
	for i, m := range record {
		f := table.Field(m.Key)
		if f == nil {
			continue
		}
		chosen := func(tag any) schema.Type {
			if member := f.Type.UnionOf().Member(as[string](tag)); member != nil {
				return member.Type
			}
			return schema.Type{}
		}
		switch tags := record.Get(f.TagName()); {
		case f.Type.UnionOf() == nil:
			record[i].Value, err = walk(m.Value, f.Type, f.As, visit)
		case f.Type.Elem == nil:
			record[i].Value, err = walk(m.Value, chosen(tags), "", visit)
		default:
			items, tags := as[list](m.Value), as[list](tags)
			for j := 0; j < min(len(items), len(tags)) && err == nil; j++ {
				items[j], err = walk(items[j], chosen(tags[j]), "", visit)
			}
		}
		if err != nil {
			return &fieldError{m.Key, err}
		}
	}
	return nil
}

// fieldError says which field a value did not fit.
type fieldError struct {
	key string
	err error
}

func (e *fieldError) Error() string { return e.key + ": " + e.err.Error() }

// fit makes what a user gave into what its field takes. Text and bytes stand for each
// other, because in a pipeline the upstream command picks between the two.
func fit(v any, t schema.Type, form schema.Form) (any, error) {
	switch v := v.(type) {
	case string:
		if t.IsBytes() {
			return []byte(v), nil
		}
	case []byte:
		if t.Kind != schema.KindString {
			break
		}
		if !utf8.Valid(v) {
			return nil, errors.New("want text, got bytes that are not UTF-8; `decode` them first")
		}
		return string(v), nil
	case time.Duration:
		if form != schema.AsDuration && form != schema.AsJSON {
			return int64(v), nil
		}
	case custom:
		return v.open(t.Table)
	}
	return v, nil
}
