package dynamic

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// form shows a field, present or not, as its attribute "as" asks.
func (r *tableReader) form(t codec.Table, f *schema.Field, present bool) {
	switch d := r.d; {
	case !present && (f.Optional || f.Nullable):
		d.out.value(nil)
	case f.As == schema.AsJSON:
		text := f.Default.String
		if present {
			text = d.text(t.Ref(f.ID))
		}
		d.out.value(r.json(f, text))
	case f.As == schema.AsMap:
		d.out.open("{}", true)
		if present {
			r.entries(t.Ref(f.ID), f)
		}
		d.out.close()
	case f.As == schema.AsDuration:
		d.out.value(time.Duration(codec.Read(t, f.ID, f.Default.Int)))
	default:
		if n := codec.Read(t, f.ID, f.Default.Int); n != 0 || f.Optional {
			d.out.value(time.Unix(0, n).UTC())
		} else {
			d.out.value(nil)
		}
	}
}

func (r *tableReader) json(f *schema.Field, text string) (v any) {
	if text == "" {
		return nil
	}
	err := json.Unmarshal([]byte(text), new(json.RawMessage)) // Parse alone would take flatc's dialect.
	if err == nil {
		v, err = Parse([]byte(withoutHalves(text)))
	}
	if err != nil {
		codec.Fail(fmt.Errorf("field %s.%s is not valid JSON: %s", r.table.Name, f.Name, err.Error()))
	}
	return v
}

// escapes matches a surrogate pair, half of one, or the start of any other escape.
var escapes = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\\(u[dD][89abAB]..\\u[dD][c-fC-F]..|u[dD][89a-fA-F]..|.)`)
})

// withoutHalves puts U+FFFD for each lone surrogate in valid JSON. JavaScript writes
// one for a string that was cut inside a character, and every generated codec carries it.
func withoutHalves(text string) string {
	if !strings.Contains(text, `\u`) {
		return text
	}
	return escapes().ReplaceAllStringFunc(text, func(escape string) string {
		if len(escape) == len(`\ud800`) {
			return `\ufffd`
		}
		return escape
	})
}

// mapEntry is an entry's place in its vector or object, with its key as [compareKeys] takes it.
type mapEntry struct {
	index int
	key   []byte
}

// sortEntries returns the later of two entries with the same key, if there are such.
func sortEntries(key schema.Type, entries []mapEntry) (repeated *mapEntry) {
	slices.SortStableFunc(entries, func(a, b mapEntry) int { return compareKeys(key, a.key, b.key) })
	for i := 1; i < len(entries); i++ {
		if compareKeys(key, entries[i-1].key, entries[i].key) == 0 {
			return &entries[i]
		}
	}
	return nil
}

func (r *tableReader) entries(ref codec.Ref, f *schema.Field) {
	d, elem := r.d, *f.Type.Elem
	key, value := f.Entry()
	v := d.open(ref, elem.Size())
	entries := make([]mapEntry, v.Len())
	for i := range entries {
		if elem.Kind == schema.KindStruct {
			entries[i] = mapEntry{i, v.Bytes()[i*elem.Size()+key.Offset:]}
			continue
		}
		d.spendTable(ref, elem.Table)
		k := &keyReader{tableReader: tableReader{d: d, table: elem.Table, only: key}}
		v.Ref(i).Table(k)
		entries[i] = mapEntry{i, k.key}
	}
	for _, entry := range entries {
		if key.Type.Kind == schema.KindBool && entry.key[0] > 1 {
			entries[entry.index].key = []byte{1}
		}
	}
	if repeated := sortEntries(key.Type, entries); repeated != nil {
		codec.Fail(fmt.Errorf("field %s.%s has the key %.80q twice", r.table.Name, f.Name, keyText(key.Type, repeated.key)))
	}
	for _, entry := range entries {
		d.out.key(keyText(key.Type, entry.key))
		if elem.Kind == schema.KindStruct {
			d.inline(ref, value.Type, v.Bytes()[entry.index*elem.Size()+value.Offset:])
		} else {
			v.Ref(entry.index).Table(&tableReader{d: d, table: elem.Table, ref: ref, only: value})
		}
	}
}

func keyText(t schema.Type, key []byte) string {
	if t.Kind == schema.KindString {
		return string(key)
	}
	return fmt.Sprint(scalarValue(t, load(key, t.Wire())))
}

// keyReader is a codec.Message that only reads the key of a map's entry.
type keyReader struct {
	tableReader
	key []byte
}

func (r *keyReader) DecodeTable(t codec.Table) {
	switch f := r.only; {
	case !r.has(t, f):
		if f.Type.Kind != schema.KindString {
			r.key = scalarEntry(0, f.Type.Wire(), defaultBits(f)).inline
		}
	case f.Type.Kind == schema.KindString:
		r.key = []byte(r.d.text(t.Ref(f.ID)))
	default:
		r.key = t.Field(f.ID, f.Type.Size())
	}
}
