package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/textfile"
)

// ErrName ends the error for a name that [AddPlugin] cannot give a plugin.
var ErrName = errors.New("choose another name")

// AddPlugin returns a manifest's bytes with a binary plugin appended, in the
// file's own encoding and line ends. What was there is not changed. An empty
// file becomes a new manifest. The path is written as given, with forward slashes.
func AddPlugin(file []byte, name, path string, args []string) ([]byte, error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", FileName, err)
	}
	if !utf8.ValidString(name + path + strings.Join(args, " ")) {
		return nil, errors.New("a manifest can hold only UTF-8 names, paths and arguments")
	}
	addition := separator(text) + entry(name, path, args)
	if err := checkAddition(text, addition, name); err != nil {
		return nil, err
	}
	for _, encode := range encodings {
		ended := addition
		if bytes.Contains(file, encode("\r\n")) {
			ended = strings.ReplaceAll(addition, "\n", "\r\n")
		} else if bytes.HasSuffix(file, encode("\r")) {
			ended = strings.ReplaceAll(addition, "\n", "\r")
		}
		out := slices.Concat(file, encode(ended))
		if got, err := textfile.Decode(out); err == nil && got == text+addition {
			return out, nil
		}
	}
	return nil, fmt.Errorf("cannot add to %s in its present encoding; save it as UTF-8", FileName)
}

// separator returns what goes between a manifest and a new entry.
func separator(text string) string {
	var s string
	if text != "" && !strings.HasSuffix(text, "\n") {
		s = "\n"
	}
	if root, ok := new(document).parse(text); ok && len(root.table()) == 0 {
		return s + fmt.Sprintf("version = %d\n\n", version)
	}
	if !strings.HasSuffix(text, "\n\n") {
		s += "\n"
	}
	return s
}

func entry(name, path string, args []string) string {
	text := fmt.Sprintf("[[plugins]]\nname = %s\npath = %s\n", quote(name), quote(filepath.ToSlash(path)))
	if len(args) == 0 {
		return text
	}
	quoted := make([]string, len(args))
	for i, arg := range args {
		quoted[i] = quote(arg)
	}
	return text + "args = [" + strings.Join(quoted, ", ") + "]\n"
}

func checkAddition(text, addition, name string) error {
	if !isName(name) {
		return fmt.Errorf("%q is not %s; %w", name, nameRule, ErrName)
	}
	m, err := Parse(FileName, text)
	if err == nil {
		if p, err := m.Plugin(name); err == nil {
			return fmt.Errorf("%s: a plugin is already named %q; %w", p.Pos, name, ErrName)
		}
	}
	if _, ok := new(document).parse(text + addition); err == nil && !ok {
		return fmt.Errorf("%s writes its plugins as `plugins = [...]`, which cannot be appended to; use [[plugins]] tables", FileName)
	}
	if len(text)+len(addition) > maxFileBytes {
		return fmt.Errorf("%s would be larger than the limit of %d bytes", FileName, maxFileBytes)
	}
	_, err = Parse(FileName, text+addition)
	return err
}

// quote returns a TOML basic string, whose escapes are fewer than Go's.
func quote(s string) string {
	out := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case unicode.IsControl(r) || r == utf8.RuneError:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return string(append(out, '"'))
}

var encodings = []func(string) []byte{
	func(s string) []byte { return []byte(s) },
	func(s string) []byte { return encodeUTF16(s, binary.LittleEndian) },
	func(s string) []byte { return encodeUTF16(s, binary.BigEndian) },
}

func encodeUTF16(s string, order binary.AppendByteOrder) (out []byte) {
	for _, unit := range utf16.Encode([]rune(s)) {
		out = order.AppendUint16(out, unit)
	}
	return out
}
