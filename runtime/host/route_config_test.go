package host_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// greetingUnder returns the greeting of the handler that serves a configuration.
func (r *rig) greetingUnder(greeting string) string {
	client := testapi.NewTestClient(rpc.WithConfig(r.plugin, &testapi.Config{Greeting: greeting}))
	return textOf(client.Idem(r.ctx, &msg{Text: "greeting"}))
}

func TestAConfigurationIsPreparedOnceHoweverManyCallersRace(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.askers()
		together(30, func(int) { equal(t, "greeting", r.greetingUnder("a"), "a") })
		equal(t, "greeting", r.greetingUnder("b"), "b")
		equal(t, "handlers", r.do("configs").Text, "+a +b")
	})
}

func TestARejectedConfigurationFailsOnlyItsOwnCalls(t *testing.T) {
	t.Parallel()
	r := newRig(t).askers()
	rude := rpc.WithConfig(r.plugin, &testapi.Config{Greeting: "rude"})
	wantError(t, rpc.Check(r.ctx, rude, testapi.TestInfo), rpc.InvalidArgument, "be polite")
	_, err := testapi.NewTestClient(rude).Up(r.ctx, items(&msg{}))
	wantError(t, err, rpc.InvalidArgument, "be polite")
	equal(t, "another", r.greetingUnder("a"), "a")
}

func TestAnUnusedConfigurationIsReleasedAndComesBackUnnoticed(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.ConfigLifetime, r.spec.Config = 200*time.Millisecond, map[string]any{"greeting": "default"}
		client := testapi.NewTestClient(rpc.WithConfig(r.askers().plugin, &testapi.Config{Greeting: "a"}))
		released := func() bool { return strings.HasSuffix(r.do("configs").Text, "-a") }
		equal(t, "greeting", r.greetingUnder("a"), "a")
		eventually(t, "the release", released)
		res, err := client.Up(r.ctx, items(&msg{N: 1}, &msg{N: 2})) // A stream that cannot be sent twice.
		must(t, err)
		equal(t, "sum", res.N, 3)
		eventually(t, "the second release", released)
		equal(t, "greeting", r.greetingUnder("a"), "a")
		if seen := r.do("configs").Text; !strings.HasPrefix(seen, "+default +a -a +a -a +a") || strings.Contains(seen, "-default") {
			t.Errorf("handlers: %s", seen)
		}
	})
}

func TestNoTokenSelectsAnotherConfigurationAcrossRestartsAndInstances(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.Instances = 2
		r.askers()
		for round := range 3 {
			together(16, func(i int) { // Each process meets them in another order, so its tokens differ.
				for j := range 8 {
					want := strconv.Itoa((i + j*(round+1)) % 8)
					equal(t, "greeting", r.greetingUnder(want), want)
				}
			})
			wantError(t, r.try("exit"), rpc.Unavailable)
		}
	})
}

func TestAPeersConfigurationSurvivesTheRestartOfEitherSide(t *testing.T) {
	t.Parallel()
	r := newRig(t).askers("q")
	for i, crash := range []string{"ask q exit", "exit", "ask q exit"} {
		equal(t, "greeting", r.do("memo-in-french q greeting "+strconv.Itoa(i)).Text, "Salut")
		equal(t, "the peer's handlers", r.do("ask q configs").Text, "+Salut")
		wantError(t, r.try(crash), rpc.Unavailable)
	}
}

func TestOneProcessServesSeveralServices(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.spec.Config = map[string]any{"greeting": "test"}
	res, err := testapi.NewOtherClient(r.askers().plugin).Do(r.ctx, &msg{Text: "greeting"})
	must(t, err)
	equal(t, "the other service", res.Text, "other")
	equal(t, "the first", r.do("greeting").Text, "test")
	equal(t, "pid", int(res.N), r.pid())
}

func TestAConfigurationThatCrashesThePluginDoesNotUseUpItsRestarts(t *testing.T) {
	t.Parallel()
	r := newRig(t).start()
	_, err := testapi.NewTestClient(rpc.WithConfig(r.plugin, &testapi.Config{Greeting: "fatal"})).Do(r.ctx, &msg{Text: "pid"})
	wantError(t, err, rpc.Unavailable, "exit status 3")
	r.pid()
	equal(t, "restarts", r.plugin.Status().Restarts, 3)
}
