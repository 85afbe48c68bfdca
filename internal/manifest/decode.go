package manifest

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/BurntSushi/toml"
)

// decode returns a text's top-level table, or its first syntax error.
func decode(text string) (map[string]any, *problem) {
	var root map[string]any
	_, err := toml.Decode(text, &root)
	if err == nil {
		return root, nil
	}
	parseErr, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return nil, &problem{1, err.Error()}
	}
	// The decoder's own line is one off when it stops at the end of a line or
	// of the text, and its offset is one off at a control character.
	at := parseErr.Position
	if !strings.Contains(parseErr.Message, "control characters") {
		last := max(0, min(at.Start+at.Len, len(text))-1)
		at.Line = 1 + strings.Count(text[:last], "\n")
	}
	return nil, &problem{at.Line, parseErr.Message}
}

// decodeScalar returns the value of one token, or nil.
func decodeScalar(raw string) any {
	root, _ := decode("v = " + raw)
	return root["v"]
}

// data returns the value at p as scalars, []any and map[string]any.
//
// The decoder's own tables can lose keys: after `a = [1]` in one of a list of
// tables, `a.b = 1` and `a.c = 2` in the next leave only c.
func (p *place) data() any {
	switch p.form {
	case scalar:
		data := decodeScalar(p.raw)
		if t, ok := data.(time.Time); ok {
			return dateOf(t, p.raw)
		}
		return data
	case inlineList, headedList:
		list := make([]any, len(p.items))
		for i, item := range p.items {
			list[i] = item.data()
		}
		return list
	}
	table := make(map[string]any, len(p.keys))
	for name, child := range p.keys {
		table[name] = child.data()
	}
	return table
}

// date is a date, a time or both, in the form of RFC 3339.
type date string

var fractionPattern = regexp.MustCompile(`\.\d{1,9}`)

// dateOf leaves out the parts that were not written, which the decoder tells by the name of a zone.
func dateOf(t time.Time, raw string) date {
	switch t.Location().String() {
	case "date-local":
		return date(t.Format(time.DateOnly))
	case "time-local":
		return date(t.Format(time.TimeOnly) + fractionPattern.FindString(raw))
	case "datetime-local":
		return date(t.Format("2006-01-02T15:04:05") + fractionPattern.FindString(raw))
	}
	return date(t.Format(time.RFC3339Nano))
}
