package manifest

import (
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/pluginart/pluginart/internal/fspath"
)

// value is a TOML value with its key and line. Its methods report a value of
// the wrong form, and then return zero.
type value struct {
	doc   *document
	key   string // dotted, from the table that the user thinks of
	data  any
	place *place
	probe *probe
}

func (v value) pos() Pos { return Pos{v.doc.file, v.place.line} }

func (v value) fail(format string, args ...any) {
	v.doc.report(v.place.line, "%s: %s", v.key, fmt.Sprintf(format, args...))
}

// warn notes a value that is allowed, but can hardly be meant.
func (v value) warn(format string, args ...any) {
	warning := problem{v.place.line, v.key + ": " + fmt.Sprintf(format, args...)}
	if len(v.doc.doubts) < maxProblems && !slices.Contains(v.doc.doubts, warning) { // A default is read for each plugin.
		v.doc.doubts = append(v.doc.doubts, warning)
	}
}

func (v value) want(what string) { v.fail("expected %s, found %s", what, describe(v.data)) }

func describe(data any) string {
	switch data := data.(type) {
	case string:
		return fmt.Sprintf("the string %.80q", data)
	case int64, float64:
		return fmt.Sprintf("the number %v", data)
	case bool:
		return strconv.FormatBool(data)
	case []any:
		return "a list"
	case map[string]any:
		return "a table"
	}
	return "a date or time"
}

func oneOf(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = strconv.Quote(word)
	}
	if last := len(quoted) - 1; last > 0 {
		return strings.Join(quoted[:last], ", ") + " or " + quoted[last]
	}
	return strings.Join(quoted, "")
}

func (v value) table() map[string]value {
	v.declare(shape{"type": "object"})
	data, ok := v.data.(map[string]any)
	if !ok {
		v.want("a table")
		return nil
	}
	table := make(map[string]value, len(data))
	for name, item := range data {
		key := displayKey(name)
		if v.key != "" {
			key = v.key + "." + key
		}
		table[name] = value{v.doc, key, item, v.place.keys[name], v.probe.within()}
	}
	return table
}

func displayKey(name string) string {
	if isName(strings.TrimLeft(name, "_")) {
		return name
	}
	return fmt.Sprintf("%.80q", name)
}

// fields hands each key of a table to its reader, and reports those that have none.
func (v value) fields(readers map[string]func(value)) {
	if v.probe != nil {
		v.probe.readers = readers
	}
	table := v.table()
	for _, name := range sortedKeys(table) {
		if read, ok := readers[name]; ok {
			read(table[name])
		} else {
			table[name].fail("unknown key%s", hint(name, sortedKeys(readers)))
		}
	}
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func (v value) list(what string) []value {
	v.declare(shape{"type": "array"})
	data, ok := v.data.([]any)
	if !ok {
		v.want(what)
		return nil
	}
	list := make([]value, len(data))
	for i, item := range data {
		list[i] = value{v.doc, v.key, item, v.place.items[i], v.probe.within()}
	}
	return list
}

// entries returns the tables of [[name]], whose keys are reported without that name.
func (v value) entries() []value {
	what := fmt.Sprintf("tables that each begin with [[%s]]", v.key)
	var entries []value
	for _, entry := range v.list(what) {
		if _, ok := entry.data.(map[string]any); !ok {
			entry.want(what)
			continue
		}
		entry.key = ""
		entries = append(entries, entry)
	}
	return entries
}

// each reads a list of strings.
func (v value) each(read func(value) string) []string {
	var out []string
	for _, item := range v.list(`a list of strings, as in ["a", "b"]`) {
		out = append(out, read(item))
	}
	return out
}

// oneOrMore reads a string, or a list of them that is not empty.
func (v value) oneOrMore(read func(value) string) []string {
	list, ok := v.data.([]any)
	if !ok {
		return []string{read(v)}
	}
	if len(list) == 0 {
		v.fail("the list is empty")
	}
	return v.each(read)
}

func (v value) text() string {
	v.declare(shape{"type": "string"})
	s, ok := v.data.(string)
	switch {
	case !ok:
		v.want("a string in quotes")
	case strings.ContainsRune(s, 0):
		v.fail("the string holds a NUL character")
		return ""
	}
	return s
}

// word reads a string that is not empty and has no control characters.
func (v value) word() string {
	v.declare(shape{"type": "string", "minLength": 1})
	s := v.text()
	switch {
	case v.data == "":
		v.fail("the string is empty")
	case strings.ContainsFunc(s, unicode.IsControl):
		v.fail("%.80q holds a control character; %s", s, backslashHint)
		return ""
	}
	return s
}

func (v value) matching(pattern *regexp.Regexp, what string) string {
	v.declare(shape{"type": "string", "pattern": pattern})
	s, ok := v.data.(string)
	if !ok || !pattern.MatchString(s) {
		v.want(what)
		return ""
	}
	return s
}

func (v value) choice(choices ...string) string {
	v.declare(shape{"enum": choices})
	s := v.word()
	if s != "" && !slices.Contains(choices, s) {
		v.fail("unknown value %.80q%s", s, hint(s, choices))
		return ""
	}
	return s
}

func (v value) path() string { return v.resolve(v.word()) }

// resolve takes either slash as a separator, so that one manifest suits every system.
func (v value) resolve(path string) string {
	if path == "" {
		return ""
	}
	if strings.HasPrefix(path, "~/") {
		v.fail("~ is not expanded: write %.80q in full, or from the manifest's folder", path)
	}
	return fspath.Join(v.doc.dir, filepath.FromSlash(strings.ReplaceAll(path, `\`, "/")))
}

func (v value) boolean() bool {
	v.declare(shape{"type": "boolean"})
	b, ok := v.data.(bool)
	if !ok {
		v.want("true or false")
	}
	return b
}

func (v value) integer(low, high int64) int {
	v.declare(shape{"type": "integer", "minimum": low, "maximum": high})
	n, ok := v.data.(int64)
	if !ok || n < low || n > high {
		v.want(fmt.Sprintf("a whole number from %d to %d", low, high))
		return 0
	}
	return int(n)
}

// duration reads one of at least a millisecond, or zero if that means off.
func (v value) duration(zeroIsOff bool) time.Duration {
	if zeroIsOff && v.data == int64(0) {
		v.declare(shape{"const": 0})
		return 0
	}
	v.declare(shape{"type": "string", "pattern": `^[ +]*(0 *|([0-9. ]+([nuµμm]?s|m|h) *)+)$`})
	s, _ := v.data.(string)
	d, err := time.ParseDuration(strings.ReplaceAll(s, " ", ""))
	switch {
	case zeroIsOff && err == nil && d == 0:
	case err != nil:
		v.want(`a duration such as "500ms", "10s" or "1h30m"`)
	case d < time.Millisecond || d > maxDuration:
		v.want(`a duration from "1ms" to "8760h"`)
	default:
		return d
	}
	return 0
}

const maxDuration = 365 * 24 * time.Hour

var (
	sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) *([a-z]*)$`)
	sizeUnits   = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9,
		"k": 1 << 10, "ki": 1 << 10, "kib": 1 << 10,
		"m": 1 << 20, "mi": 1 << 20, "mib": 1 << 20,
		"g": 1 << 30, "gi": 1 << 30, "gib": 1 << 30,
	}
)

func (v value) size(low, high int64) int64 {
	bytes := math.NaN()
	switch data := v.data.(type) {
	case int64:
		v.declare(shape{"type": "integer", "minimum": low, "maximum": high})
		bytes = float64(data)
	case string:
		v.declare(shape{"type": "string", "pattern": `^[0-9]+(\.[0-9]+)? *([KkMmGg][Ii]?)?[Bb]?$`})
		if m := sizePattern.FindStringSubmatch(strings.ToLower(data)); m != nil && sizeUnits[m[2]] != 0 {
			n, _ := strconv.ParseFloat(m[1], 64) // Too large is infinite, which is out of range.
			bytes = n * sizeUnits[m[2]]
		}
	}
	switch {
	case math.IsNaN(bytes):
		v.want(`a number of bytes, or a size such as "64MiB"`)
	case bytes < float64(low) || bytes > float64(high):
		v.want(fmt.Sprintf("%d to %d bytes", low, high))
	default:
		return int64(bytes)
	}
	return 0
}

// plain returns data with dates and times as the strings that a config table can hold.
func plain(data any) any {
	switch data := data.(type) {
	case map[string]any:
		for key, item := range data {
			data[key] = plain(item)
		}
	case []any:
		for i, item := range data {
			data[i] = plain(item)
		}
	case date:
		return string(data)
	}
	return data
}
