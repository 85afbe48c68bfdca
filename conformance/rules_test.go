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

	"github.com/pluginart/pluginart/internal/conform"
)

var apart = flag.Bool("faults.apart", false, "run every rule against each fault alone")

func allRules(t *testing.T) (rules []conform.Rule, ids []string) {
	rules, err := conform.Rules()
	if err != nil {
		t.Fatal(err)
	}
	for _, rule := range rules {
		ids = append(ids, rule.ID)
	}
	return rules, ids
}

func TestGeneratedCodeIsCurrent(t *testing.T) {
	run(t, ".", nil, cli(t), "generate", "--check").succeeded(t)
}

func TestEachRuntimePassesEveryRule(t *testing.T) {
	t.Parallel()
	rules, _ := allRules(t)
	together(t, len(languages), languages, func(t *testing.T, language string) {
		opts := conform.Options{Command: program(t, "", language, "plugin"), Rules: rules, Transports: conform.Transports(), Timeout: patience}
		passed := 0
		err := conform.Run(t.Context(), opts, func(r conform.Result) error {
			if r.Status == conform.Passed {
				passed++
			} else {
				t.Error(r)
			}
			return nil
		})
		if err != nil || passed != 2*len(rules) {
			t.Errorf("%d of %d passed; error: %v", passed, 2*len(rules), err)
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
	out := run(t, ".", nil, cli(t), "conform", "--format=json", "--transport=socket", "--timeout="+timeout,
		"--rule="+strings.Join(rules, ","), "--", faulty(t), faults, program(t, "", "go", "plugin")[0])
	ran := 0
	for line := range strings.Lines(out.stdout) {
		var r conform.Result
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			t.Fatal(err)
		}
		if ran++; r.Status != status || strings.Contains(r.Reason, "does not start") {
			t.Error(r)
		} else if status == conform.Failed {
			t.Logf("%s: %s", r.ID, r.Reason)
		}
	}
	if want := map[string]int{conform.Passed: 0, conform.Failed: 1}[status]; ran != len(rules) || out.status != want {
		t.Errorf("%d results for %d rules, and exit status %d\n%s", ran, len(rules), out.status, out.stderr)
	}
}

func TestEveryRuleHasAFaultThatBreaksIt(t *testing.T) {
	t.Parallel()
	breaks := listFaults(t)
	_, unbroken := allRules(t)
	for _, rules := range breaks {
		unbroken = slices.DeleteFunc(unbroken, func(id string) bool { return slices.Contains(rules, id) })
	}
	if len(unbroken) > 0 {
		t.Errorf("no fault breaks %v", unbroken)
	}
	together(t, 16, slices.Sorted(maps.Keys(breaks)), func(t *testing.T, fault string) {
		// Some faults are silences, which take the whole timeout to show.
		expect(t, conform.Failed, breaks[fault], fault, "5s")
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
		_, others := allRules(t)
		for fault := range strings.SplitSeq(faults, ",") {
			others = slices.DeleteFunc(others, func(id string) bool { return slices.Contains(breaks[fault], id) })
		}
		expect(t, conform.Passed, others, faults, patience.String())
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
	if _, ids := allRules(t); !slices.Equal(listed, ids) {
		t.Errorf("the manual has\n%v\nand the command\n%v", listed, ids)
	}
}
