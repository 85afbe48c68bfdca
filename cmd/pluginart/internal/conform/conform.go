// Package conform checks a program against the rules of docs/protocol.md. It
// plays the host with raw frames, and shares no connection code with the runtime.
package conform

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/suggest"
)

// The transports.
const (
	Socket = "socket"
	Stdio  = "stdio"
)

// The ways in which a rule can end.
const (
	Passed  = "passed"
	Failed  = "failed"
	Skipped = "skipped"
)

// DefaultTimeout is enough for a plugin on a busy machine.
const DefaultTimeout = 10 * time.Second

// attempts is how often a plugin may be late: a busy machine can make any plugin so.
const attempts = 3

// Rule is one thing that the protocol asks of a plugin.
type Rule struct {
	ID      string `json:"rule"`
	Summary string `json:"summary"`

	needs needs
	check func(*session)
}

// needs says what a rule asks of its process. Most share one, for as long as they pass.
type needs uint8

const (
	// lastUse leaves the process unfit for another rule.
	lastUse needs = 1 << iota
	// ownStart is for a rule that starts the process itself.
	ownStart
	signals
)

// Rules returns, in the order in which they run, the rules that have one of the
// names as their id or as its part before the slash. No names stand for all.
func Rules(names ...string) ([]Rule, error) {
	all := slices.Concat(startRules, frameRules, callRules, streamRules, callbackRules, configRules, limitRules, abortRules, lifetimeRules)
	var known []string
	for _, r := range all {
		known = append(known, r.ID, r.group())
	}
	for _, name := range names {
		if slices.Contains(known, name) {
			continue
		}
		if near, ok := suggest.Closest(name, known); ok {
			return nil, fmt.Errorf("there is no rule %q; did you mean %q?", name, near)
		}
		return nil, fmt.Errorf("there is no rule %q; --list shows them all", name)
	}
	return slices.DeleteFunc(all, func(r Rule) bool {
		return len(names) > 0 && !slices.Contains(names, r.ID) && !slices.Contains(names, r.group())
	}), nil
}

func (r Rule) group() string {
	group, _, _ := strings.Cut(r.ID, "/")
	return group
}

// Transports returns those that this system has.
func Transports() []string {
	if runtime.GOOS == "windows" {
		return []string{Stdio}
	}
	return []string{Socket, Stdio}
}

// Options say what to run.
type Options struct {
	// Command is the program and its arguments.
	Command    []string
	Rules      []Rule
	Transports []string
	// Sandbox is what the program is granted, or nil for no sandbox.
	Sandbox *sandbox.Rights
	// Timeout bounds each wait for the plugin.
	Timeout time.Duration
}

// Result is the outcome of one rule over one transport.
type Result struct {
	Rule
	Transport string `json:"transport"`
	Status    string `json:"status"`
	Reason    string `json:"reason,omitempty"`
	// Output holds the last lines that the plugin printed during a rule that failed.
	Output []string `json:"output,omitempty"`
}

// Run checks each rule over each transport, and reports the results as they
// come. Its error means that the checking could not go on, not that a rule failed.
func Run(ctx context.Context, opts Options, report func(Result) error) error {
	for _, transport := range opts.Transports {
		r := runner{ctx: ctx, opts: opts, transport: transport}
		if err := r.runAll(report); err != nil {
			return err
		}
	}
	return nil
}

type runner struct {
	ctx       context.Context
	opts      Options
	transport string

	shared   *session
	started  bool // the plugin has got through its start once
	hopeless bool // its first start failed, and others would only wait as long
}

func (r *runner) runAll(report func(Result) error) error {
	defer r.dropShared()
	for _, rule := range r.opts.Rules {
		result, err := r.run(rule)
		if err == nil {
			err = report(result)
		}
		if err != nil || r.hopeless {
			return err
		}
	}
	return nil
}

func (r *runner) run(rule Rule) (Result, error) {
	result := Result{Rule: rule, Transport: r.transport, Status: Skipped}
	if rule.needs&signals != 0 && runtime.GOOS == "windows" {
		result.Reason = "this system has no signals"
		return result, nil
	}
	broken, err := r.attempt(rule)
	for n := 1; broken != nil && broken.late && n < attempts; n++ {
		broken, err = r.attempt(rule)
	}
	result.Status = Passed
	if broken != nil {
		result.Status, result.Reason, result.Output = Failed, broken.reason, broken.output
	}
	return result, err
}

func (r *runner) attempt(rule Rule) (*breach, error) {
	if rule.needs&ownStart != 0 {
		s := newSession(r)
		defer s.close()
		return s.try(rule.check)
	}
	if r.shared == nil {
		r.shared = newSession(r)
		if broken, err := r.shared.try((*session).start); broken != nil || err != nil {
			r.dropShared()
			if r.hopeless = !r.started; r.hopeless && broken != nil {
				broken.reason = "the plugin does not start, so no further rule is tried: " + broken.reason
			}
			return broken, err
		}
		r.started = true
	}
	broken, err := r.shared.try(func(s *session) {
		rule.check(s)
		if rule.needs&lastUse == 0 {
			s.settle()
		}
	})
	if broken != nil || rule.needs&lastUse != 0 {
		r.dropShared()
	}
	return broken, err
}

func (r *runner) dropShared() {
	if r.shared != nil {
		r.shared.close()
		r.shared = nil
	}
}

// breach is how the plugin broke a rule. A check ends by panicking with one, or with a fatal.
type breach struct {
	reason string
	late   bool
	output []string
}

// fatal is a failure that is not the plugin's.
type fatal struct{ error }

func failf(format string, args ...any) { panic(&breach{reason: fmt.Sprintf(format, args...)}) }

func require(holds bool, format string, args ...any) {
	if !holds {
		failf(format, args...)
	}
}

func must(err error) {
	if err != nil {
		panic(fatal{err})
	}
}

// try runs a check, and returns what ended it early.
func (s *session) try(check func(*session)) (broken *breach, err error) {
	defer func() {
		switch stop := recover().(type) {
		case nil:
		case *breach:
			broken, stop.output = stop, s.lastWords()
		case fatal:
			err = stop.error
		default:
			panic(stop)
		}
		err = errors.Join(err, context.Cause(s.ctx))
	}()
	s.beginRule()
	check(s)
	return nil, nil
}
