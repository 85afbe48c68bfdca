package output

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	pluginKey = "plugin"
	streamKey = "stream"
	// maxGroupDepth bounds the work on nested objects; deeper ones stay JSON text.
	maxGroupDepth = 8
)

// parse makes a record of a line, whatever it holds.
func parse(now time.Time, line, stream string, cut bool) slog.Record {
	if record, ok := parseStructured(now, line); ok && !cut {
		return record
	}
	record := slog.NewRecord(now, slog.LevelInfo, Printable(line), 0)
	record.AddAttrs(slog.String(streamKey, stream))
	if cut {
		record.AddAttrs(slog.Bool("cut", true))
	}
	return record
}

func parseStructured(now time.Time, line string) (slog.Record, bool) {
	if !strings.HasPrefix(line, "{") || !json.Valid([]byte(line)) {
		return slog.Record{}, false
	}
	attrs := parseObject(line, 0)
	if !slices.ContainsFunc(attrs, func(a slog.Attr) bool { return a.Key == slog.MessageKey && a.Value.Kind() == slog.KindString }) {
		return slog.Record{}, false
	}
	record := slog.NewRecord(now, slog.LevelInfo, "", 0)
	seen := map[string]bool{}
	for _, attr := range attrs {
		if !seen[attr.Key] && takeHeader(&record, attr) {
			seen[attr.Key] = true
			continue
		}
		switch attr.Key {
		case pluginKey, slog.MessageKey, slog.LevelKey, slog.TimeKey, "": // A plugin must not pass for another.
			attr.Key = pluginKey + "." + attr.Key
		}
		record.AddAttrs(attr)
	}
	return record, true
}

// readable returns a line for an error's message: a record as text, and all of it safe to print.
func readable(line string) string {
	if record, ok := parseStructured(time.Time{}, line); ok {
		line = record.Level.String() + " " + record.Message
		for attr := range record.Attrs {
			if raw, ok := attr.Value.Any().(json.RawMessage); ok {
				attr.Value = slog.StringValue(string(raw))
			}
			line += " " + attr.String()
		}
	}
	return Printable(line)
}

// takeHeader moves attr into the record if it is a well-formed message, level or time.
func takeHeader(record *slog.Record, attr slog.Attr) bool {
	if attr.Value.Kind() != slog.KindString {
		return false
	}
	text := attr.Value.String()
	switch attr.Key {
	case slog.MessageKey:
		record.Message = Printable(text)
		return true
	case slog.LevelKey:
		return record.Level.UnmarshalText([]byte(text)) == nil
	case slog.TimeKey:
		t, err := time.Parse(time.RFC3339Nano, text)
		if err == nil {
			record.Time = t
		}
		return err == nil
	}
	return false
}

// parseObject returns the members of a valid JSON object, in order.
func parseObject(text string, depth int) (attrs []slog.Attr) {
	decoder := json.NewDecoder(strings.NewReader(text))
	_, err := decoder.Token()
	for err == nil && decoder.More() {
		var key json.Token
		var value json.RawMessage
		if key, err = decoder.Token(); err != nil {
			break
		}
		if err = decoder.Decode(&value); err == nil {
			attrs = append(attrs, slog.Attr{Key: fmt.Sprint(key), Value: parseValue(value, depth)})
		}
	}
	return attrs
}

func parseValue(raw json.RawMessage, depth int) slog.Value {
	text := string(raw)
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return slog.Int64Value(n)
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return slog.Uint64Value(n)
	}
	if text[0] == '{' && depth < maxGroupDepth {
		return slog.GroupValue(parseObject(text, depth+1)...)
	}
	var scalar any
	if text[0] == '{' || text[0] == '[' || json.Unmarshal(raw, &scalar) != nil {
		return slog.AnyValue(raw)
	}
	return slog.AnyValue(scalar)
}

// Printable escapes control characters and bytes that are not UTF-8, so that a
// plugin's text can neither forge a line nor drive a terminal.
func Printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || unicode.IsControl(r) && r != '\t' {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		} else {
			b.WriteString(text[:size])
		}
		text = text[size:]
	}
	return b.String()
}
