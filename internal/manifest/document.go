package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxProblems   = 50
	backslashHint = "in double quotes a backslash starts an escape: write paths with forward slashes, or in single quotes"
)

// document is a manifest being read, with the mistakes found so far.
type document struct {
	file, dir string
	problems  []problem
	doubts    []problem
}

type problem struct {
	line int
	text string
}

func (d *document) report(line int, format string, args ...any) {
	d.problems = append(d.problems, problem{line, fmt.Sprintf(format, args...)})
}

func byLine(a, b problem) int { return cmp.Compare(a.line, b.line) }

func (d *document) warnings() (lines []string) {
	slices.SortStableFunc(d.doubts, byLine)
	for _, p := range d.doubts {
		lines = append(lines, fmt.Sprintf("%s: %s", Pos{d.file, p.line}, p.text))
	}
	return lines
}

func (d *document) err() error {
	slices.SortStableFunc(d.problems, byLine)
	var errs []error
	for i, p := range d.problems {
		if i == maxProblems {
			errs = append(errs, fmt.Errorf("%s: and %d more", d.file, len(d.problems)-i))
			break
		}
		errs = append(errs, fmt.Errorf("%s: %s", Pos{d.file, p.line}, p.text))
	}
	return errors.Join(errs...)
}

// parse returns the top-level table, unless the text is not TOML.
func (d *document) parse(text string) (value, bool) {
	// Bytes of a legacy code page do no harm in comments.
	valid := strings.TrimLeft(strings.ToValidUTF8(text, "\uFFFD"), "\uFEFF")
	found := locate(valid)
	if found.tooDeep > 0 {
		d.report(found.tooDeep, "tables and lists are nested more than %d deep", maxDepth)
		return value{}, false
	}
	_, syntax := decode(valid)
	switch again := found.redefined; {
	case again.line > 0 && (syntax == nil || again.line <= syntax.line):
		d.report(again.line, "%s", again.text)
	case syntax != nil:
		d.report(syntax.line, "%s", explain(syntax.text, lineOf(valid, syntax.line)))
	case found.malformed > 0:
		d.report(found.malformed, "this line is not valid TOML")
	default:
		if !utf8.ValidString(text) && found.damaged > 0 {
			d.report(found.damaged, "this text is not UTF-8; save the file as UTF-8")
		}
		return value{doc: d, data: found.root.data(), place: found.root}, true
	}
	return value{}, false
}

// The decoder quotes only a part of such a word.
var bareWordPattern = regexp.MustCompile(`^expected value but found "\pL*" instead$`)

// explain words the decoder's message about a line for someone who does not know TOML.
func explain(message, line string) string {
	if r, ok := oddSpace(line); ok {
		return fmt.Sprintf("this line has the invisible character %U; use a plain space", r)
	}
	if bareWordPattern.MatchString(message) {
		message = "this word is not a value"
	}
	// The decoder quotes the text as it is, however long, and with its line ends.
	return fmt.Sprintf("%.200s%s", escapeLineEnds.Replace(message), syntaxHint(line))
}

var escapeLineEnds = strings.NewReplacer("\n", `\n`, "\r", `\r`)

func lineOf(text string, n int) string {
	for line := range strings.Lines(text) {
		if n--; n == 0 {
			return line
		}
	}
	return ""
}

// oddSpace finds, before any string or comment, a space of the kind that text from a web page brings.
func oddSpace(line string) (rune, bool) {
	for _, r := range line {
		if strings.ContainsRune(`"'#`, r) {
			break
		}
		if r != ' ' && unicode.In(r, unicode.Zs, unicode.Cf) {
			return r, true
		}
	}
	return 0, false
}

func syntaxHint(line string) string {
	_, after, isPair := strings.Cut(line, "=")
	switch {
	case strings.Contains(line, `\`) && strings.Contains(line, `"`):
		return "; " + backslashHint
	case strings.ContainsAny(line, "“”‘’"):
		return "; use straight quotes, not curly ones"
	case isPair && !strings.ContainsAny(after, `"'[{`):
		return `; text, durations and sizes go in quotes, as in "10s"`
	}
	return ""
}
