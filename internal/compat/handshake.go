package compat

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
)

// Mode is the manifest's compatibility setting.
type Mode int

const (
	// Exact wants equal hashes.
	Exact Mode = iota
	// Compatible also accepts sides where one follows from the other with no wire break.
	Compatible
)

// Side is one end of a call.
type Side struct {
	Name   string // for messages, such as "the host"
	Hash   string // as announced; computed from Schema if empty
	Schema *schema.Schema
}

func (s Side) resolved(role string) Side {
	if s.Hash == "" {
		s.Hash = hash.Of(s.Schema)
	}
	s.Name = cmp.Or(s.Name, role)
	return s
}

// MismatchError says why two sides may not talk.
type MismatchError struct {
	CallerHash, CalleeHash string
	// Findings lead from the side that looks older to the other.
	Findings []Finding
	// Compatible is whether the mode of that name would accept the two.
	Compatible bool

	text string
}

func (e *MismatchError) Error() string { return e.text }

// Check returns nil if mode lets caller call callee, otherwise a
// [*MismatchError]. [Exact] goes by the hash of the whole contracts. [Compatible]
// judges only the service and the types that it reaches, and leaves a method that
// one side lacks to [MissingMethod]. With no service, it judges all as [Compare] does.
func Check(caller, callee Side, service string, mode Mode) error {
	caller, callee = caller.resolved("the caller"), callee.resolved("the callee")
	if caller.Hash == callee.Hash {
		return nil
	}
	older, newer, findings := order(caller, callee, service)
	compatible := Count(findings, Wire) == 0
	if compatible && mode == Compatible {
		return nil
	}
	var b strings.Builder
	b.WriteString("the contracts differ")
	if service != "" {
		b.WriteString(" for " + service)
	}
	fmt.Fprintf(&b, ": %s has %s, %s has %s\n", caller.Name, caller.Hash, callee.Name, callee.Hash)
	fmt.Fprintf(&b, "going from %s to %s:\n", older.Name, newer.Name)
	listFindings(&b, findings)
	if compatible {
		b.WriteString(`compatibility = "compatible" would accept this; or build both from one schema`)
	} else {
		b.WriteString(`compatibility = "compatible" does not accept wire breaks; build both from one schema`)
	}
	return &MismatchError{caller.Hash, callee.Hash, findings, compatible, b.String()}
}

func listFindings(b *strings.Builder, findings []Finding) {
	const most = 20
	for _, f := range findings[:min(len(findings), most)] {
		fmt.Fprintf(b, "  %s: %s\n", f.Rule.Level, f)
	}
	switch {
	case len(findings) > most:
		fmt.Fprintf(b, "  and %d more\n", len(findings)-most)
	case len(findings) == 0:
		b.WriteString("  nothing that affects these calls\n")
	}
}

// order guesses which side is older. Contracts carry no version, so it is the
// one from which the other is reached with fewer breaks.
func order(a, b Side, service string) (older, newer Side, findings []Finding) {
	forward, backward := changesFor(service, a, b), changesFor(service, b, a)
	if cmp.Or(Count(backward, Wire)-Count(forward, Wire), missing(backward)-missing(forward), Count(backward, Source)-Count(forward, Source)) < 0 {
		return b, a, backward
	}
	return a, b, forward
}

// changesFor leaves out what cannot affect the service, if both sides have it.
func changesFor(service string, from, to Side) []Finding {
	if has(from.Schema, service, "") && has(to.Schema, service, "") {
		return compareService(from.Schema, to.Schema, service)
	}
	return Compare(from.Schema, to.Schema)
}

func missing(findings []Finding) (n int) {
	for _, f := range findings {
		if f.Rule == methodMissing {
			n++
		}
	}
	return n
}

// MissingMethod returns nil if the callee's contract has the method, or with an
// empty method the service. Otherwise its error says which side is older.
func MissingMethod(caller, callee Side, service, method string) error {
	if has(callee.Schema, service, method) {
		return nil
	}
	what := "service " + service
	if method != "" {
		what = "method " + service + "." + method
	}
	caller, callee = caller.resolved("the caller"), callee.resolved("the callee")
	if !has(caller.Schema, service, method) || !follows(changesFor(service, callee, caller)) {
		return fmt.Errorf("the contract of %s has no %s", callee.Name, what)
	}
	return fmt.Errorf("%s has no %s: its contract (%s) is older than that of %s (%s)", callee.Name, what, callee.Hash, caller.Name, caller.Hash)
}

// follows reports whether the changes are those of a later version.
func follows(changes []Finding) bool { return Count(changes, Wire)+missing(changes) == 0 }

func has(s *schema.Schema, service, method string) bool {
	found := s.Service(service)
	return found != nil && (method == "" || found.Method(method) != nil)
}
