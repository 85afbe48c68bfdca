package manifest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/userfile"
)

// Open reads a manifest in order to change it. One that is missing reads as empty.
func Open(path string) (*userfile.File, error) { return userfile.Read(path, maxFileBytes) }

// Edit is [userfile.Edit] for a manifest.
func Edit(ctx context.Context, path string, change func(text string) (string, error)) error {
	return userfile.Edit(ctx, path, maxFileBytes, change)
}

// ErrName ends the error for a name that a plugin cannot be given.
var ErrName = errors.New("choose another name")

// CheckName fails unless a plugin may have the name.
func CheckName(name string) error {
	if !isName(name) {
		return fmt.Errorf("%.80q is not %s; %w", name, nameRule, ErrName)
	}
	return nil
}

// Key is a key to write. Its value is a string, a bool, a []string, or a []Key for a table.
type Key struct {
	Name  string
	Value any
}

// AddPlugin returns the text of the manifest at path with a plugin appended. An
// empty text becomes a new manifest.
func AddPlugin(path, text, name string, keys ...Key) (string, error) {
	if err := CheckName(name); err != nil {
		return "", err
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	if root, ok := new(document).parse(text); ok && len(root.table()) == 0 {
		text += fmt.Sprintf("version = %d\n", version)
	}
	if m, err := Parse(path, text); err == nil {
		if p, err := m.Plugin(name); err == nil {
			return "", fmt.Errorf("%s: a plugin is already named %q; %w", p.Pos, name, ErrName)
		}
	}
	if err := checkHeaded(path, text); err != nil {
		return "", err
	}
	if !strings.HasSuffix(text, "\n\n") {
		text += "\n"
	}
	text += "[[plugins]]\n"
	for _, key := range append([]Key{{"name", name}}, keys...) {
		text += key.Name + " = " + Literal(key.Value) + "\n"
	}
	return checked(path, text)
}

// SetKeys returns a manifest's text with keys of a plugin changed or added, in the way
// that the entry is written. A table's keys that are not given may be dropped.
func SetKeys(path, text, name string, keys ...Key) (string, error) {
	index, err := indexOf(path, text, name)
	if err != nil {
		return "", err
	}
	for _, key := range keys {
		text = set(text, index, []string{"plugins", key.Name}, key.Value)
	}
	return checked(path, text)
}

// RemovePlugin returns a manifest's text without a plugin's tables, each from its
// header to its last key.
func RemovePlugin(path, text, name string) (string, error) {
	index, err := indexOf(path, text, name)
	if err != nil {
		return "", err
	}
	end := 0
	for _, s := range slices.Backward(statementsOf(text, index)) {
		if end == 0 {
			end = s.end
		}
		if s.isHeader() {
			if strings.HasSuffix(text[:s.start], "\n\n") && (end == len(text) || text[end] == '\n') {
				s.start--
			}
			text, end = text[:s.start]+text[end:], 0
		}
	}
	if _, err := Parse(path, text); err != nil {
		return "", fmt.Errorf("the manifest would be wrong without %s:\n%w", name, err)
	}
	return text, nil
}

func indexOf(path, text, name string) (int, error) {
	m, err := Parse(path, text)
	if err == nil {
		_, err = m.Plugin(name)
	}
	if err != nil {
		return 0, err
	}
	return slices.Index(m.names(), name), checkHeaded(path, text)
}

func checkHeaded(path, text string) error {
	if list := locate(text).root.keys["plugins"]; list != nil && list.form == inlineList {
		return fmt.Errorf("%s: plugins written as `plugins = [...]` cannot be edited; use [[plugins]] tables", Pos{path, list.line})
	}
	return nil
}

func checked(path, text string) (string, error) {
	if len(text) > maxFileBytes {
		return "", fmt.Errorf("%s would be larger than the limit of %d bytes", path, maxFileBytes)
	}
	_, err := Parse(path, text)
	return text, err
}

// statementsOf returns the headers and pairs of the plugin with that index.
func statementsOf(text string, index int) (own []statement) {
	at := -1
	for _, s := range locate(text).statements {
		if s.isHeader() && slices.Equal(s.path, []string{"plugins"}) {
			at++
		}
		if at == index && s.path[0] == "plugins" {
			own = append(own, s)
		}
	}
	return own
}

func set(text string, index int, path []string, value any) string {
	var below []statement
	var last statement // the last that a new key can follow
	for _, s := range statementsOf(text, index) {
		switch {
		case !s.isHeader() && slices.Equal(s.path, path):
			return text[:s.value] + Literal(value) + text[s.valueEnd:]
		case hasPrefix(s.path, path):
			below = append(below, s)
		case hasPrefix(s.path, path[:len(path)-1]) && s.table < len(path):
			last = s
		}
	}
	if table, ok := value.([]Key); ok && below != nil {
		for _, key := range table {
			text = set(text, index, append(slices.Clip(path), key.Name), key.Value)
		}
		return text
	}
	if below != nil {
		return set(text[:below[0].start]+text[below[0].end:], index, path, value)
	}
	line := text[last.start:last.end]
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t"))]
	added := indent + strings.Join(path[last.table:], ".") + " = " + Literal(value) + "\n"
	if !strings.HasSuffix(line, "\n") {
		added = "\n" + added
	}
	return text[:last.end] + added + text[last.end:]
}

func hasPrefix(path, prefix []string) bool {
	return len(path) >= len(prefix) && slices.Equal(path[:len(prefix)], prefix)
}

// Literal returns the value of a [Key] as TOML.
func Literal(value any) string {
	var items []string
	switch value := value.(type) {
	case string:
		return quote(value)
	case []string:
		for _, item := range value {
			items = append(items, quote(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case []Key:
		for _, key := range value {
			items = append(items, key.Name+" = "+Literal(key.Value))
		}
		return "{ " + strings.Join(items, ", ") + " }"
	}
	return fmt.Sprint(value)
}

// quote returns a TOML basic string, whose escapes are fewer than Go's. Bytes that
// are not UTF-8 stay, for the reader to refuse.
func quote(s string) string {
	out := []byte{'"'}
	for i, r := range s {
		switch _, size := utf8.DecodeRuneInString(s[i:]); {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case unicode.IsControl(r) || r == utf8.RuneError && size > 1:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = append(out, s[i:i+size]...)
		}
	}
	return string(append(out, '"'))
}

// Written returns a plugin's key, or else the default that it would replace, as TOML has it and with no path resolved.
func Written(text, name, key string) any {
	root, _ := locate(text).root.data().(map[string]any)
	entries, _ := root["plugins"].([]any)
	for _, entry := range entries {
		if own, _ := entry.(map[string]any); own["name"] == name && own[key] != nil {
			return own[key]
		}
	}
	if key == "pass_env" { // An entry's adds to the default.
		return nil
	}
	defaults, _ := root["defaults"].(map[string]any)
	return defaults[key]
}

// Strings returns a list from [Written].
func Strings(written any) (items []string) {
	list, _ := written.([]any)
	for _, item := range list {
		items = append(items, fmt.Sprint(item))
	}
	return items
}
