package launch

import (
	"testing"

	"github.com/pluginart/pluginart/internal/sandbox"
)

func TestAnEarlierRefusalDoesNotHideTheLimitOnMemory(t *testing.T) {
	const refusal, crash = "warning: /a: Permission denied", "signal: segmentation fault"
	for _, c := range []struct{ status, stderr, want string }{
		{crash, refusal, "it may have run out of memory; resources.memory is 64 MiB"},
		{crash, "out of memory", "it ran out of memory; resources.memory is 64 MiB"},
		{"exit status 1", refusal, "the plugin is sandboxed: sandbox.read and sandbox.write grant files and folders"},
	} {
		p := &process{limits: sandbox.Limits{Rights: &sandbox.Rights{}, Memory: 64 << 20}, exit: Exit{Status: c.status, Stderr: []string{c.stderr}}}
		if p.advise(); p.exit.Status != c.status+"; "+c.want {
			t.Errorf("after %q: got %q; want %q", c.stderr, p.exit.Status, c.want)
		}
	}
}
