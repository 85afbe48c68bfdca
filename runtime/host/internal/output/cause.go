package output

import (
	"slices"
	"strings"
	"time"
)

const (
	maxCauses = 6
	// causeLifetime keeps an error that the plugin survived from passing for the cause of its end.
	causeLifetime = 10 * time.Second
)

// cause is a line that may say why a process ends. Most runtimes say so first, and then
// print stacks and registers that push it out of the tail.
type cause struct {
	text   string
	number int
	at     time.Time
}

var (
	causeBeginnings = []string{
		"panic: ", "fatal error: ", "runtime: ", "runtime/cgo: ", "[signal SIG", "unexpected fault address", // Go
		"terminate called", "  what():", "*** ", "double free", "free(): ", "malloc(): ", // C and C++
		"Fatal Python error: ", "FATAL ERROR: ", "# Fatal ", "# Check failed",
	}
	causeParts = []string{": Assertion ", "Sanitizer: ", " panicked at "}
)

func (s *Stream) noteCause(now time.Time, text string) {
	s.causes = slices.DeleteFunc(s.causes, func(c cause) bool { return now.Sub(c.at) > causeLifetime })
	if !isSignal(text) && !isCause(text) {
		return
	}
	// C code says in its own words why it aborts, just before Go reports the signal.
	noted := len(s.causes) > 0 && s.causes[len(s.causes)-1].number == s.count-1
	if strings.HasPrefix(text, "SIGABRT") && s.count > 0 && !noted {
		s.causes = append(s.causes, cause{s.tail[(s.count-1)%tailLines], s.count - 1, now})
	}
	s.causes = append(s.causes, cause{text, s.count, now})
	s.causes = slices.Delete(s.causes, 0, max(len(s.causes)-maxCauses, 0))
}

// isSignal matches Go's "SIGSEGV: segmentation violation".
func isSignal(text string) bool {
	name, _, found := strings.Cut(text, ": ")
	return found && strings.HasPrefix(name, "SIG") && name == strings.ToUpper(name)
}

func isCause(text string) bool {
	// As in "TypeError: ...", "Error [ERR_X]: ..." and "a.b.SomeException: ...".
	name := text[:max(strings.IndexAny(text, ": "), 0)]
	return strings.HasSuffix(name, "Error") || strings.HasSuffix(name, "Exception") ||
		slices.ContainsFunc(causeBeginnings, func(beginning string) bool { return strings.HasPrefix(text, beginning) }) ||
		slices.ContainsFunc(causeParts, func(part string) bool { return strings.Contains(text, part) })
}
