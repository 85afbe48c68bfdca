package idl

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/suggest"
)

// Error is one finding in a schema.
type Error struct {
	Pos     schema.Pos
	Message string
	// Excerpt is the source line and, below it, a caret at Pos. It may be empty.
	Excerpt string
}

// Error returns "file:line:column: message", followed by the excerpt.
func (e *Error) Error() string {
	if e.Excerpt == "" {
		return fmt.Sprintf("%s: %s", e.Pos, e.Message)
	}
	return fmt.Sprintf("%s: %s\n%s", e.Pos, e.Message, e.Excerpt)
}

// Errors is every error of a schema, by file and position.
type Errors []*Error

// Error returns the whole report.
func (list Errors) Error() string {
	lines := make([]string, len(list))
	for i, e := range list {
		lines[i] = e.Error()
	}
	if len(list) == maxErrors {
		lines = append(lines, fmt.Sprintf("stopped after %d errors", maxErrors))
	}
	return strings.Join(lines, "\n")
}

// place is a position together with the text it is in.
type place struct {
	source               *Source
	offset, line, column int
}

func (p place) pos() schema.Pos {
	return schema.Pos{File: p.source.Path, Line: p.line, Column: p.column}
}

// excerpt shows the text around p, with tabs repeated so that the caret lines up.
func (p place) excerpt() string {
	const reach = 100
	text := p.source.text
	before := text[max(p.offset-reach, 0):p.offset]
	before = printable(before[strings.LastIndexByte(before, '\n')+1:])
	after, _, _ := strings.Cut(text[p.offset:min(p.offset+reach, len(text))], "\n")
	line := strings.TrimRight(before+printable(after), " \t")
	if line == "" {
		return ""
	}
	indent := strings.Map(func(r rune) rune {
		if r == '\t' {
			return r
		}
		return ' '
	}, before)
	return "    " + line + "\n    " + indent + "^"
}

// printable keeps schema text from steering the terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r == '\t' || unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}

// report collects findings.
type report struct {
	errors, warnings Errors
	compared         int // names, in the search for hints
}

// maxCompared keeps a huge schema with many mistakes quick to refuse: past it, errors get no hint.
const maxCompared = 200_000

func (r *report) mayHint() bool { return !r.full() && r.compared < maxCompared }

func (r *report) full() bool { return len(r.errors) >= maxErrors }

func (r *report) errorf(at place, format string, args ...any) {
	r.errors = r.errors.add(at, format, args)
}

func (r *report) warnf(at place, format string, args ...any) {
	r.warnings = r.warnings.add(at, format, args)
}

// hint returns the "did you mean" that ends a message, or "".
func (r *report) hint(word string, candidates iter.Seq[string]) string {
	if !r.mayHint() {
		return ""
	}
	names := slices.Collect(candidates)
	r.compared += len(names)
	if best, ok := suggest.Closest(word, names); ok {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	return ""
}

// add keeps one finding per position: a second is a consequence of the first.
func (list Errors) add(at place, format string, args []any) Errors {
	pos := at.pos()
	if len(list) >= maxErrors || slices.ContainsFunc(list, func(e *Error) bool { return e.Pos == pos }) {
		return list
	}
	return append(list, &Error{Pos: pos, Message: printable(fmt.Sprintf(format, args...)), Excerpt: at.excerpt()})
}

func (list Errors) sorted() Errors {
	slices.SortFunc(list, func(a, b *Error) int {
		return cmp.Or(cmp.Compare(a.Pos.File, b.Pos.File), a.Pos.Line-b.Pos.Line, a.Pos.Column-b.Pos.Column)
	})
	return list
}
