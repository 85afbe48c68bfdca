//go:build unix

package hipcheck_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// realHC returns the hc that HC names. No registry has it, so CI goes without.
func realHC(t *testing.T) string {
	if os.Getenv("HC") == "" {
		t.Skip("skipped: set HC to the path of Hipcheck's hc, version 3.15")
	}
	return must(filepath.Abs(must(exec.LookPath(os.Getenv("HC")))))
}

type analysis struct {
	Name, Message string
	Policy        string `json:"policy_expr"`
	Value         string `json:"final_value"`
	Concerns      []string
}

type report struct {
	Passing, Failing []analysis
	Errored          []json.RawMessage
	Recommendation   struct{ Kind string }
}

func commitAll(repo string) {
	for _, args := range []string{"init -q", "add .", "-c user.name=test -c user.email=test@example.com commit -q --allow-empty -m test"} {
		git := exec.Command("git", append([]string{"-C", repo}, strings.Fields(args)...)...)
		git.Env = []string{"GIT_CONFIG_GLOBAL=" + os.DevNull}
		must(git.Output())
	}
}

// check has hc analyze dir/repo, from dir.
func check(t *testing.T, hc, dir, policy string) (r report, stderr string, err error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(0, os.WriteFile(filepath.Join(dir, "policy.kdl"), []byte(policy), 0o666))
	cmd := exec.CommandContext(ctx, hc, "check", "--policy", "policy.kdl", "--exec", filepath.Join(example, "Exec.kdl"),
		"--cache", filepath.Join(dir, "cache"), "--verbosity", "quiet", "--format", "json", "./repo")
	var log transcript
	cmd.Dir, cmd.Stderr, cmd.Env = dir, &log, append(os.Environ(), "HC_LOG=error")
	stdout, err := cmd.Output()
	if err != nil {
		return r, log.String() + string(stdout), err
	}
	return r, log.String(), json.Unmarshal(stdout, &r)
}

func mustCheck(t *testing.T, hc, dir, policy string) (report, string) {
	t.Helper()
	r, stderr, err := check(t, hc, dir, policy)
	if err != nil {
		t.Fatalf("hc: %v\n%.2000s", err, stderr)
	}
	return r, stderr
}

func TestRealHCRunsTheExample(t *testing.T) {
	hc, dir := realHC(t), t.TempDir()
	installExample(t, dir)
	commitAll(dir + "/repo")
	policy := string(must(os.ReadFile(filepath.Join(example, "policy.kdl"))))

	r, _ := mustCheck(t, hc, dir, policy)
	equal(t, "failing", r.Failing, []analysis{{
		Name: "acme/blobs", Policy: "(lte $/binaries 0)", Value: "1",
		Message:  "Expected the compiled programs in the repository to be less than or equal to 0 but it was 1",
		Concerns: []string{"tools/helper is a compiled program (ELF)"},
	}})
	equal(t, "recommendation", r.Recommendation.Kind, "Investigate")

	r, _ = mustCheck(t, hc, dir, strings.Replace(policy, "allowed 0", "allowed 1", 1))
	equal(t, "recommendation", r.Recommendation.Kind, "Pass")

	_, stderr, err := check(t, hc, dir, strings.Replace(policy, "allowed", "alowed", 1))
	contains(t, fmt.Sprint(err, stderr), "exit status 1", "unrecognized fields", `did you mean`)
}

func TestRealHCAgreesWithTheStandIn(t *testing.T) {
	hc, dir := realHC(t), t.TempDir()
	manifest := writeManifest(dir, "subject", "")
	plugins := install(t, manifest, "subject", dir+"/subject", "--depends", "acme/other-one") + install(t, manifest, "other-one", dir+"/other")
	must(0, os.Mkdir(dir+"/repo", 0o777))
	commitAll(dir + "/repo")
	// The analysis fails its policy, so that hc reports the length of the command's answer and its concerns.
	run := func(command string) (report, string) {
		return mustCheck(t, hc, dir, fmt.Sprintf(`plugins {
%s}
patch { plugin "acme/other-one" { greeting "other" } }
analyze {
  investigate policy="(gt 0.5 $)"
  analysis "acme/subject" policy="(lt $/count 0)" { greeting "!%s"; strict "true" }
}`, plugins, command))
	}
	failing := func(command string) analysis {
		r, stderr := run(command)
		if len(r.Failing) != 1 {
			t.Fatalf("%s: errored: %.600s\n%.2000s", command, r.Errored, stderr)
		}
		return r.Failing[0]
	}
	const threeChunks = 2*largeCount + 1
	for command, length := range map[string]int{
		"default x":                       len("other"),
		"batch 150":                       len(countUp(150)),
		"streams 100":                     len("5050"),
		"print stray":                     0,
		"garble":                          len("t\xff"),
		fmt.Sprint("large ", threeChunks): threeChunks * len(wide),
	} {
		equal(t, command, failing(command).Value, strconv.Itoa(length))
	}

	concerns := failing("worry 900").Concerns
	equal(t, "concerns", len(concerns), 900)
	for i, concern := range concerns {
		equal(t, "concern", concern, strconv.Itoa(i)+strings.Repeat(wide, 1000))
	}

	for command, reason := range map[string]string{"fail on purpose": "on purpose", "crash": "exit status 3", "ask fail elsewhere": "elsewhere"} {
		r, stderr := run(command)
		equal(t, command+": errored", len(r.Errored), 1)
		contains(t, stderr, reason)
	}
}
