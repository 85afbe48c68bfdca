package output

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"
)

// logOf writes the chunks to a stream, and returns the log's JSON lines without their times.
func logOf(chunks ...string) (lines []string, s *Stream) {
	var out bytes.Buffer
	log := NewLog(slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{Level: slog.Level(-1 << 31), ReplaceAttr: dropThisYear})), "p")
	s = log.Stream("stderr")
	for _, chunk := range chunks {
		_, _ = s.Write([]byte(chunk))
	}
	s.Flush()
	log.Flush(context.Background())
	for line := range strings.Lines(out.String()) {
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
	return lines, s
}

func dropThisYear(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindTime && a.Value.Time().Year() != 2001 {
		return slog.Attr{}
	}
	return a
}

func plain(text string) string {
	quoted, _ := json.Marshal(text)
	return fmt.Sprintf(`{"level":"INFO","msg":%s,"plugin":"p","stream":"stderr"}`, quoted)
}

func TestALineBecomesARecord(t *testing.T) {
	for line, want := range map[string]string{
		"hello\r\n":            plain("hello"),
		"a\tb \x1b[2J \xff\r.": plain("a\tb " + `\x1b[2J \xff\r.`),
		"null":                 plain("null"),
		"{}":                   plain("{}"),
		`{"msg":7,"level":[]}`: plain(`{"msg":7,"level":[]}`),
		`{"msg":"cut off`:      plain(`{"msg":"cut off`),

		`{"time":"2001-02-03T04:05:06Z","level":"WARN+1","msg":"a\nb"}`: `{"time":"2001-02-03T04:05:06Z","level":"WARN+1","msg":"a\\nb","plugin":"p"}`,
		`{"msg":"m","n":-9223372036854775808,"u":18446744073709551615}`: `{"level":"INFO","msg":"m","plugin":"p","n":-9223372036854775808,"u":18446744073709551615}`,
		`{"msg":"m","z":{"list":[1, 2],"none":null},"a":1e999}`:         `{"level":"INFO","msg":"m","plugin":"p","z":{"list":[1,2],"none":null},"a":1e999}`,
		`{"msg":"m","level":"loud","time":3,"msg":"again"}`:             `{"level":"INFO","msg":"m","plugin":"p","plugin.level":"loud","plugin.time":3,"plugin.msg":"again"}`,
		`{"msg":"m","plugin":"q","":{"plugin":"q"}}`:                    `{"level":"INFO","msg":"m","plugin":"p","plugin.plugin":"q","plugin.":{"plugin":"q"}}`,
	} {
		if got, _ := logOf(line); !slices.Equal(got, []string{want}) {
			t.Errorf("%q\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestOnlyALinePastTheLimitIsCut(t *testing.T) {
	full := strings.Repeat("x", maxLineBytes)
	got, _ := logOf(full, "\n\n", full, "the rest", "of it\nnext")
	want := []string{plain(full), strings.TrimSuffix(plain(full), "}") + `,"cut":true}`, plain("next")}
	if !slices.Equal(got, want) {
		t.Errorf("got %s", strings.ReplaceAll(fmt.Sprint(got), full, "FULL"))
	}
}

func TestTheTailIsBoundedAndKeepsAPanicsReason(t *testing.T) {
	_, s := logOf("before\npanic: no database\n", strings.Repeat("frame\n", 100), strings.Repeat("y", 1000))
	want := slices.Concat([]string{"panic: no database", "…"}, slices.Repeat([]string{"frame"}, tailLines-1), []string{strings.Repeat("y", tailLineBytes) + "…"})
	if got := s.Tail(); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestTheTailKeepsTheCauseOfEachRuntimesCrash(t *testing.T) {
	for _, cause := range [][]string{
		{"SIGSEGV: segmentation violation"},
		{"the library's own last words", "SIGABRT: abort"},
		{"panic: nil map", "[signal SIGSEGV: segmentation violation code=0x1 addr=0x0 pc=0x1]"},
		{"runtime: goroutine stack exceeds 1000000000-byte limit", "fatal error: stack overflow"},
		{"a: a.c:3: f: Assertion `x' failed.", "SIGABRT: abort"},
		{"terminate called after throwing an instance of 'std::out_of_range'", "  what():  vector::at"},
		{"==7==ERROR: AddressSanitizer: heap-use-after-free"},
		{"Fatal Python error: Segmentation fault"},
		{"sqlite3.OperationalError: no such table"},
		{"FATAL ERROR: Reached heap limit Allocation failed - JavaScript heap out of memory"},
		{"TypeError [ERR_INVALID_ARG_TYPE]: not a string"},
	} {
		_, s := logOf("before\nthat\n", strings.Join(cause, "\n"), strings.Repeat("\n    at frame", 100))
		if got := s.Tail(); !slices.Equal(got[:len(got)-tailLines], append(cause, "…")) {
			t.Errorf("got %q; want %q first", got, cause)
		}
	}
}

func TestTheTailForgetsAnErrorThatWasSurvived(t *testing.T) {
	_, s := logOf(strings.Repeat("ValueError: long ago\n", 100))
	if len(s.causes) > maxCauses {
		t.Errorf("%d causes are kept", len(s.causes))
	}
	for range tailLines {
		s.remember(time.Now().Add(2*causeLifetime), "later")
	}
	if got := s.Tail(); got[0] != "later" {
		t.Errorf("got %q", got)
	}
}

func TestTheTailShowsARecordAsText(t *testing.T) {
	_, s := logOf(`{"time":"2001-02-03T04:05:06Z","level":"ERROR","msg":"no database","tries":3,"hosts":["a"],"why":"a\nb"}` + "\n")
	if got, want := s.Tail(), []string{`ERROR no database tries=3 hosts=["a"] why=a\nb`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// FuzzStream checks that each line gives one record, which is the plugin's own and
// safe to print, however the writes divide the bytes.
func FuzzStream(f *testing.F) {
	f.Add("one\r\n\ntwo \xff\x1b", uint16(4))
	f.Add(`{"msg":"a\u001b","level":"ERROR","plugin":"q","g":{"":{"a":[1]}},"time":"2001-02-03T04:05:06Z"}`+"\n{}", uint16(9))
	f.Add(`{"msg":"","a":`+strings.Repeat(`{"a":`, 20)+"1"+strings.Repeat("}", 21), uint16(0))
	f.Fuzz(func(t *testing.T, input string, cut uint16) {
		input = input[:min(len(input), 4096)] // More lines could be dropped.
		records, s := logOf(input)
		at := min(int(cut), len(input))
		if divided, _ := logOf(input[:at], input[at:]); !slices.Equal(records, divided) {
			t.Fatalf("in one write: %q\nin two: %q", records, divided)
		}
		lines := slices.DeleteFunc(strings.Split(input, "\n"), func(line string) bool { return line == "" || line == "\r" })
		if len(records) != len(lines) {
			t.Fatalf("%d lines gave %d records", len(lines), len(records))
		}
		texts := s.Tail()
		for _, record := range records {
			var fields map[string]json.RawMessage
			var message string
			if json.Unmarshal([]byte(record), &fields) != nil || json.Unmarshal(fields["msg"], &message) != nil || string(fields["plugin"]) != `"p"` {
				t.Fatalf("a bad record: %s", record)
			}
			texts = append(texts, message)
		}
		for _, text := range texts {
			if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
				t.Fatalf("%q is not safe to print", text)
			}
		}
	})
}
