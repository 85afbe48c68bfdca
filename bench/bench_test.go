package main

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"testing"
	"time"
)

// The Python and TypeScript cases are left out: they download gRPC.
func TestEveryGoCaseRuns(t *testing.T) {
	var out strings.Builder
	s := settings{cases: regexp.MustCompile(`^[^pt]`), systems: regexp.MustCompile(""), rounds: 1, round: 5 * time.Millisecond, plugins: 4}
	if err := run(&out, s); err != nil {
		t.Fatal(err)
	}
	if got, want := strings.Count(out.String(), "###"), len(callCases)-2+len(footprintCases); got != want {
		t.Errorf("got %d tables, want %d:\n%s", got, want, &out)
	}
}

func TestAWrongReplyEndsTheRun(t *testing.T) {
	var first []byte
	stale := func(_ context.Context, _ int, data []byte) ([]byte, error) {
		if first == nil {
			first = append(first, data...)
		}
		return first, nil
	}
	var c callCase
	if err := c.load(&pair{echo: stale}, c.newCallers(), time.Minute); !errors.Is(err, errWrongReply) {
		t.Errorf("a repeated reply gave %v", err)
	}
	short := func(_ context.Context, _ int, data []byte, each func([]byte) error) error { return each(data) }
	if c.stream = true; c.load(&pair{stream: short}, c.newCallers(), time.Minute) == nil {
		t.Error("a short stream passed")
	}
}
