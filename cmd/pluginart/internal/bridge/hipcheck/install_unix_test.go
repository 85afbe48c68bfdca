//go:build unix

package hipcheck_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
)

// process is a bridge that was started as hc starts one.
type process struct {
	*peer
	cmd            *exec.Cmd
	stdout, stderr transcript
}

// spawn copies the entry point that plugin.kdl names, and nothing else, and runs it elsewhere.
func spawn(t *testing.T, dir, level string) *process {
	manifest := must(os.ReadFile(filepath.Join(dir, "plugin.kdl")))
	entry := regexp.MustCompile(`on arch="\w+(?:-\w+)+" "(\S+)"`).FindSubmatch(manifest)[1]
	cached := filepath.Join(t.TempDir(), "entry")
	// A file written by this process could still be open in a child that it is starting.
	must(exec.Command("cp", string(entry), cached).Output())

	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	address := listener.Addr().(*net.TCPAddr)
	must(0, listener.Close())
	p := &process{cmd: exec.Command(cached, "--port", strconv.Itoa(address.Port), "--log-level", level)}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = t.TempDir(), &p.stdout, &p.stderr
	p.cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	must(0, p.cmd.Start())
	watchdog := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() })
	t.Cleanup(func() {
		watchdog.Stop()
		_ = p.cmd.Process.Kill()
		_ = p.cmd.Wait()
	})
	p.peer = dial(t, address.String())
	return p
}

func (p *process) pluginPID() int {
	return must(strconv.Atoi(strings.Trim(p.output(nil, "do", `"pid"`), `"`)))
}

func awaitEnd(t *testing.T, pid int) {
	eventually(t, "the plugin ends", func() bool {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		return syscall.Kill(pid, 0) != nil || strings.Contains(string(stat), ") Z ")
	})
}

func install(t *testing.T, manifest, plugin, dir string, flags ...string) string {
	t.Helper()
	return succeed(t, append([]string{"bridge", "hipcheck", plugin, "-m", manifest, "--install", dir}, flags...)...)
}

// The tests that spawn are not parallel, so that no other takes the port meanwhile.
func TestAnInstalledPluginRunsAsHcStartsIt(t *testing.T) {
	project, dir := filepath.Join(t.TempDir(), "it's $a project"), filepath.Join(t.TempDir(), "dist")
	must(0, os.Mkdir(project, 0o777))
	manifest := writeManifest(project, "subject", "")
	const explanation = "the `words` in \"$HOME\"; it's\n*"
	install(t, manifest, "subject", dir)
	line := install(t, manifest, "subject", dir, "--plugin-version", "1.2.3-rc.1", "--license", "\"MIT\"\n\\", "--policy", "(eq #t $/strict)",
		"--explanation", explanation, "--depends", "acme/other-one", "--depends", "mitre/git@^0.5.0=https://example.com/git.kdl")
	equal(t, "the line for the policy file", line, `plugin "acme/subject" version="1.2.3-rc.1" manifest="`+dir+`/plugin.kdl"`+"\n")
	contains(t, string(must(os.ReadFile(filepath.Join(dir, "plugin.kdl")))), `
publisher "acme"
name "subject"
version "1.2.3-rc.1"
license "\"MIT\"\u{a}\\"
entrypoint {
`, `
dependencies {
  plugin "mitre/git" version="^0.5.0" manifest="https://example.com/git.kdl"
}
`)

	p := spawn(t, dir, "info")
	p.start(hello)
	equal(t, "policy", p.policy(), "(eq #t $/strict)")
	equal(t, "explanation", p.explanation(), explanation)
	pid := p.pluginPID()
	p.output(nil, "do", `"print stray"`)
	equal(t, "the dependency's name", p.expect(p.submit("do", `"ask x"`), submitComplete).plugin, "other-one")

	p.check(p.conn.Close()) // hc dies.
	p.check(p.cmd.Wait())
	awaitEnd(t, pid)
	equal(t, "stdout, which holds hc's report", p.stdout.String(), "")
	var shown string
	for line := range strings.Lines(p.stderr.String()) {
		var event struct {
			Level, Target string
			Fields        struct{ Message string }
		}
		p.check(json.Unmarshal([]byte(line), &event))
		shown += fmt.Sprintln(event.Level, event.Target, event.Fields.Message)
	}
	contains(t, shown, "INFO subject stray", "WARN subject logged", "text=stray")
}

func TestThePluginEndsWhenHcKillsTheBridge(t *testing.T) {
	dir := t.TempDir()
	install(t, writeManifest(dir, "subject", ""), "subject", dir)
	p := spawn(t, dir, "off")
	p.start(hello)
	pid := p.pluginPID()
	p.submit("do", `"hang"`)
	p.check(p.cmd.Process.Kill())
	awaitEnd(t, pid)
}

func TestABadInstallSaysWhyAndWritesNothing(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	manifest, dir := writeManifest(root, "subject", ""), filepath.Join(root, "dist")
	must(0, os.WriteFile(filepath.Join(root, "plugin.kdl"), []byte("mine"), 0o666))
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"subject"}, 2, "give either --install DIR or"},
		{[]string{"subject", "--install", dir, "--port", "1"}, 2, "give either"},
		{[]string{"subject", "--install", dir, "--depends", "git"}, 2, "PUBLISHER/NAME"},
		{[]string{"subject", "--install", dir, "--timeout", "-1s"}, 2, "negative"},
		{[]string{"subjet", "--install", dir}, 1, `did you mean "subject"?`},
		{[]string{"subject", "--install", dir + "/a b"}, 1, "at spaces"},
		{[]string{"subject", "--install", dir, "--plugin-version", "1.2"}, 1, "like 1.2.3"},
		{[]string{"subject", "--install", dir, "--publisher", "a/b"}, 1, "the publisher"},
		{[]string{"subject", "--install", dir, "--policy", "(eq 0 $/cont)"}, 1, `no field "cont"`},
		{[]string{"subject", "--install", dir, "--depends", "a/b@1.0.0=none.kdl"}, 1, "install the dependency a/b first"},
		{[]string{"subject", "--install", root}, 1, "plugin.kdl was not written by pluginart"},
	} {
		_, stderr, code := pluginart(append([]string{"bridge", "hipcheck", "-m", manifest}, c.args...)...)
		equal(t, stderr, code, c.code)
		contains(t, stderr, c.want)
	}
	equal(t, "files", must(filepath.Glob(filepath.Join(root, "[^.]*"))), []string{filepath.Join(root, "plugin.kdl"), manifest})
	equal(t, "the user's file", string(must(os.ReadFile(filepath.Join(root, "plugin.kdl")))), "mine")
}

var example = filepath.Join(testenv.Root(), "examples", "hipcheck")

// installExample follows docs/hipcheck.md, but installs under dir. It also makes dir/repo.
func installExample(t *testing.T, dir string) {
	manifest := filepath.Join(example, "pluginart.toml")
	succeed(t, "generate", "--check", "-m", manifest)
	succeed(t, "build", "-m", manifest)
	install(t, manifest, "sniff", dir+"/bin/hc/sniff")
	install(t, manifest, "blobs", dir+"/bin/hc/blobs", "--depends", "acme/sniff@0.1.0="+dir+"/bin/hc/sniff/plugin.kdl")
	for name, text := range map[string]string{"README": "hello", "empty": "", "tools/helper": "\x7fELF\x02", "testdata/sample": "\x7fELF\x02"} {
		path := filepath.Join(dir, "repo", name)
		must(0, os.MkdirAll(filepath.Dir(path), 0o777))
		must(0, os.WriteFile(path, []byte(text), 0o666))
	}
}

func TestTheExample(t *testing.T) {
	dir := t.TempDir()
	installExample(t, dir)
	sniff := spawn(t, dir+"/bin/hc/sniff", "error").start("{}")
	equal(t, "no default policy", sniff.policy(), "")
	blobs := spawn(t, dir+"/bin/hc/blobs", "error").start(`{"allowed":2,"ignore":"[\"testdata/*\"]"}`)
	equal(t, "policy", blobs.policy(), "(lte $/binaries 2)")
	equal(t, "reply", blobs.query(sniff, "", fmt.Sprintf(`{"local":{"path":%q,"git_ref":"main"}}`, dir+"/repo")), query{
		id: 1, state: replyComplete, outputs: []string{`{"files":3,"binaries":1}`}, concerns: []string{"tools/helper is a compiled program (ELF)"},
	})
}

func TestTheBridgesDependenciesReachNoPluginOrRuntime(t *testing.T) {
	list := exec.Command("go", "list", "-deps", "./runtime/plugin", "./runtime/host", "./runtime/plugintest", "./examples/hipcheck/...")
	list.Dir = testenv.Root()
	packages := string(must(list.Output()))
	contains(t, packages, "runtime/rpc")
	equal(t, "packages", regexp.MustCompile(`.*(google\.golang\.org|cmd/pluginart/internal/bridge).*`).FindAllString(packages, -1), nil)
}
