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
	for _, c := range callCases[:len(callCases)-2] {
		if !strings.Contains(out.String(), c.title) {
			t.Errorf("%s is missing from:\n%s", c.name, &out)
		}
	}
}

func TestTheMeanCountsEveryPause(t *testing.T) {
	c := callCase{work: 10}
	f := c.figures("", []turn{{samples: []time.Duration{11, 11}}, {samples: []time.Duration{11, 411}}})
	if f.mean != 101 || f.median != 1 || f.p99 != 401 {
		t.Errorf("got %+v", f)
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
