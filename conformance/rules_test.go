//go:build unix

package conformance_test

import (
	"encoding/json"
	"flag"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/sandbox"
)

var apart = flag.Bool("faults.apart", false, "run every rule against each fault alone")

// result is a line of conform's JSON output.
type result struct{ Rule, Transport, Status, Reason string }

const (
	passed = "passed"
	failed = "failed"
)

func allRules(t *testing.T) (ids []string) {
	var rules []result
	must(t, json.Unmarshal([]byte(run(t, ".", nil, cli(t), "conform", "--list", "--format=json").succeeded(t)), &rules))
	for _, r := range rules {
		ids = append(ids, r.Rule)
	}
	return ids
}

func conform(t *testing.T, args ...string) (results []result, out outcome) {
	out = run(t, ".", nil, append([]string{cli(t), "conform", "--format=json"}, args...)...)
	for line := range strings.Lines(out.stdout) {
		var r result
		must(t, json.Unmarshal([]byte(line), &r))
		results = append(results, r)
	}
	return results, out
}

func TestEachRuntimePassesEveryRule(t *testing.T) {
	t.Parallel()
	passEveryRule(t)
	t.Run("sandboxed", func(t *testing.T) {
		if err := sandbox.Check(sandbox.Rights{}); err != nil {
			t.Skip("skipped: ", err)
		}
		// What Python has compiled by now.
		compiled := os.Getenv("PYTHONPYCACHEPREFIX")
		must(t, os.MkdirAll(compiled, 0o700))
		passEveryRule(t, "--sandbox", "--read="+compiled)
	})
}

func passEveryRule(t *testing.T, flags ...string) {
	rules := allRules(t)
	together(t, len(languages), languages, func(t *testing.T, language string) {
		results, out := conform(t, slices.Concat(flags, []string{"--timeout=" + patience.String(), "--"}, program(t, "", language, "plugin"))...)
		for _, r := range results {
			if r.Status != passed {
				t.Error(r)
			}
		}
		if out.status != 0 || len(results) != 2*len(rules) {
			t.Errorf("%d results for %d rules on two transports, and exit status %d\n%s", len(results), len(rules), out.status, out.stderr)
		}
	})
}

func listFaults(t *testing.T) (breaks map[string][]string) {
	if err := json.Unmarshal([]byte(run(t, ".", nil, faulty(t)).succeeded(t)), &breaks); err != nil {
		t.Fatal(err)
	}
	return breaks
}

func faulty(t *testing.T) string { return goProgram(t, "faulty", "./conformance/internal/faulty") }

// expect runs rules against the Go plugin behind faults. All must end with the status.
func expect(t *testing.T, status string, rules []string, faults, timeout string) {
	results, out := conform(t, "--transport=socket", "--timeout="+timeout,
		"--rule="+strings.Join(rules, ","), "--", faulty(t), faults, program(t, "", "go", "plugin")[0])
	for _, r := range results {
		if r.Status != status || strings.Contains(r.Reason, "does not start") {
			t.Error(r)
		} else if status == failed {
			t.Logf("%s: %s", r.Rule, r.Reason)
		}
	}
	if want := map[string]int{passed: 0, failed: 1}[status]; len(results) != len(rules) || out.status != want {
		t.Errorf("%d results for %d rules, and exit status %d\n%s", len(results), len(rules), out.status, out.stderr)
	}
}

func TestEveryRuleHasAFaultThatBreaksIt(t *testing.T) {
	t.Parallel()
	breaks := listFaults(t)
	unbroken := allRules(t)
	for _, rules := range breaks {
		unbroken = slices.DeleteFunc(unbroken, func(id string) bool { return slices.Contains(rules, id) })
	}
	if len(unbroken) > 0 {
		t.Errorf("no fault breaks %v", unbroken)
	}
	together(t, 16, slices.Sorted(maps.Keys(breaks)), func(t *testing.T, fault string) {
		// Some faults are silences, which take the whole timeout to show.
		expect(t, failed, breaks[fault], fault, "5s")
	})
}

func TestFaultsBreakNoOtherRule(t *testing.T) {
	t.Parallel()
	breaks := listFaults(t)
	size := 10
	if *apart {
		size = 1
	}
	var groups []string
	for group := range slices.Chunk(slices.Sorted(maps.Keys(breaks)), size) {
		groups = append(groups, strings.Join(group, ","))
	}
	together(t, 4, groups, func(t *testing.T, faults string) {
		others := allRules(t)
		for fault := range strings.SplitSeq(faults, ",") {
			others = slices.DeleteFunc(others, func(id string) bool { return slices.Contains(breaks[fault], id) })
		}
		expect(t, passed, others, faults, patience.String())
	})
}

func TestTheManualListsEveryRule(t *testing.T) {
	page, err := os.ReadFile("../docs/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	var listed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)/` \\| (.*?) \\|").FindAllStringSubmatch(string(page), -1) {
		for name := range strings.SplitSeq(row[2], ", ") {
			listed = append(listed, row[1]+"/"+strings.Trim(name, "`"))
		}
	}
	if ids := allRules(t); !slices.Equal(listed, ids) {
		t.Errorf("the manual has\n%v\nand the command\n%v", listed, ids)
	}
}
