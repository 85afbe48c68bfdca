package dynamic_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/pluginart/pluginart/internal/dynamic"
)

func littleEndian(text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestReaderTakesTextHoweverItWasSaved(t *testing.T) {
	c := parse(`table M { s: string; }`)
	const text = "{s: \"é\"}\n\n// note\n{\n s: \"b\"\n}{} {s: 1}"
	for name, saved := range map[string]string{
		"plain":            text,
		"CRLF":             strings.ReplaceAll(text, "\n", "\r\n"),
		"marks":            "\uFEFF" + strings.Replace(text, "{\n", "\uFEFF{\n", 1),
		"UTF-16":           littleEndian("\uFEFF" + text),
		"UTF-16, no mark":  littleEndian(text),
		"legacy code page": strings.Replace(text, "note", "caf\xe9", 1),
	} {
		r := dynamic.NewReader(iotest.OneByteReader(strings.NewReader(saved)))
		for _, want := range []string{`{"s":"é"}`, `{"s":"b"}`, `{}`} {
			equal(t, name, c.decode(t, must(r.Encode(c.s, c.table))), want)
		}
		_, err := r.Encode(c.s, c.table)
		equal(t, name, fmt.Sprint(err), "line 6, column 6: s: want a string in quotes, got the number 1")
		if _, err := r.Next(); !errors.Is(err, io.EOF) {
			t.Errorf("%s: got %v at the end", name, err)
		}
	}
}

func TestReaderDoesNotReadPastAValue(t *testing.T) {
	broken := errors.New("read too far")
	r := dynamic.NewReader(io.MultiReader(strings.NewReader(`{a: [1]}`), iotest.ErrReader(broken)))
	equal(t, "value", string(must(dynamic.Format(must(r.Next()), ""))), `{"a":[1]}`)
	if _, err := r.Next(); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestReaderRefusesACutValue(t *testing.T) {
	if _, err := dynamic.NewReader(strings.NewReader(`{a: [1`)).Next(); err == nil || errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func TestFormatTurnsTheDialectIntoStandardJSON(t *testing.T) {
	v := must(dynamic.Parse([]byte(`{a: [0xff, -0, +1.50, 18446744073709551615, inf], b: [{}, Red], c: [],}`)))
	equal(t, "text", string(must(dynamic.Format(v, " "))),
		"{\n \"a\": [255, -0.0, 1.5, 18446744073709551615, \"inf\"],\n \"b\": [\n  {},\n  \"Red\"\n ],\n \"c\": []\n}")
}
