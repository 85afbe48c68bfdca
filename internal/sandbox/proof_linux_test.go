package sandbox

import (
	"bufio"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pluginart/pluginart/internal/testenv"
)

// newWorld makes all that a probe aims at, and returns the probe's command.
func newWorld(t *testing.T, wrap ...string) (*world, *exec.Cmd) {
	w := &world{Host: os.Getpid(), Abstract: "@pluginart-test-" + rand.Text()}
	w.Root = tree(t, map[string]string{
		"granted": "", "beside": "", "temp/": "",
		"private/secret": "secret", "private/movable": "", "private/folder/file": "", "private/to-page": "->../docs/deep/page",
		"docs/deep/page": "page", "docs/doomed": "", "docs/movable": "", "docs/to-secret": "->../private/secret",
		"outside": "", "out/mode": "", "out/old": "old", "out/doomed": "", "out/movable": "", "out/to-secret": "->../private/secret",
	})
	ok(t, os.Link(w.in("beside"), w.in("out/twin")))
	t.Chdir(w.Root) // The path of a socket must be short.
	keep := func(c io.Closer) { t.Cleanup(func() { _ = c.Close() }) }
	tcp, udp := must(net.Listen("tcp", "127.0.0.1:0")), must(net.ListenPacket("udp", "127.0.0.1:0"))
	w.TCP, w.UDP = tcp.Addr().String(), udp.LocalAddr().String()
	keep(tcp)
	keep(udp)
	keep(must(net.ListenPacket("unixgram", "private/datagrams")))
	for _, path := range []string{"private/stream", "docs/stream", "out/stream", w.Abstract} {
		keep(must(net.Listen("unix", path)))
	}

	other := selfCommand("wait")
	keep(must(other.StdinPipe()))
	ready := bufio.NewReader(must(other.StdoutPipe()))
	ok(t, start(t, Limits{Rights: &Rights{}}, other))
	must(ready.ReadString('\n'))
	w.OtherPlugin = other.Process.Pid

	master := must(os.OpenFile("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY, 0))
	keep(master)
	ok(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	terminal := must(os.OpenFile(fmt.Sprint("/dev/pts/", must(unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN))), unix.O_RDWR|unix.O_NOCTTY, 0))
	keep(terminal)

	probe := selfCommand(append(wrap, "probe", string(must(json.Marshal(w))))...)
	probe.Stdin, probe.Env = terminal, []string{"TMPDIR=" + w.in("temp"), "PATH=/usr/bin:/bin"}
	return w, probe
}

// prove runs the probe with the grants, and checks that just those attempts work which they allow.
func prove(t *testing.T, inChild bool, grants ...grant) {
	var wrap []string
	if inChild {
		wrap = []string{"in-child"}
	}
	w, probe := newWorld(t, wrap...)
	has := map[grant]bool{nothing: true}
	for _, g := range grants {
		has[g] = true
	}
	rights := &Rights{Network: has[network], Subprocesses: has[subprocesses]}
	if has[reading] {
		// With the others' folders in /proc, to show that no grant of files opens them.
		rights.Read = []string{w.in("docs"), w.in("granted"), fmt.Sprint("/proc/", w.Host), fmt.Sprint("/proc/", w.OtherPlugin)}
	}
	if has[writing] {
		rights.Write = []string{w.in("out")}
	}
	needSandbox(t, *rights)
	has[unixSockets] = has[network] && has[writing] && must(landlockABI()) >= abiUnixSockets
	if has[freedom] {
		rights = nil
	}
	var outcomes []outcome
	ok(t, json.Unmarshal([]byte(run(t, Limits{Rights: rights}, probe)), &outcomes))
	for _, o := range outcomes {
		switch worked, allowed := o.Error == "", has[o.Needs] || has[freedom]; {
		case worked && !allowed:
			t.Errorf("it could %s, which needs %s", o.Name, o.Needs)
		case !worked && allowed && o.Needs == privilege:
			t.Logf("with no sandbox it cannot %s either: %s", o.Name, o.Error)
		case !worked && allowed:
			t.Errorf("it could not %s: %s", o.Name, o.Error)
		}
	}
	t.Logf("%d attempts", len(outcomes))
	if secret := string(must(os.ReadFile(w.in("private/secret")))); secret != "secret" {
		t.Errorf("the secret is now %q", secret)
	}
}

func TestAProgramCanDoJustWhatItWasGranted(t *testing.T) {
	needSandbox(t, Rights{})
	// This shows that each attempt is one that the sandbox alone stops.
	t.Run("no sandbox", func(t *testing.T) { prove(t, false, freedom) })
	for _, g := range []grant{nothing, reading, writing, network, subprocesses} {
		t.Run(string(g), func(t *testing.T) { prove(t, false, g) })
	}
	t.Run("all", func(t *testing.T) { prove(t, false, reading, writing, network, subprocesses) })
	t.Run("a child with nothing more", func(t *testing.T) { prove(t, true, subprocesses) })
	t.Run("a child with all", func(t *testing.T) { prove(t, true, reading, writing, network, subprocesses) })
	for abi, grants := range map[int][]grant{abiFiles: {reading, writing, network}, abiSignals: {reading, writing, network, subprocesses}} {
		t.Run(fmt.Sprint("with only what Landlock ", abi, " has"), func(t *testing.T) {
			pretendABI(t, min(abi, must(landlockABI())), nil)
			prove(t, false, grants...)
		})
	}
}

func TestAllHoldsForAnOrdinaryUser(t *testing.T) {
	testenv.Slow(t)
	if needSandbox(t, Rights{}); os.Getuid() != 0 {
		t.Skip("skipped: the other tests already run as one")
	}
	const nobody = 65534
	dir := must(os.MkdirTemp("", "ordinary"))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	ok(t, os.Chown(dir, nobody, nobody))
	program := filepath.Join(dir, "test")
	ok(t, os.WriteFile(program, must(os.ReadFile(must(os.Executable()))), 0o755))
	cmd := exec.CommandContext(t.Context(), program, "-test.run=JustWhatItWasGranted|TemporaryFolder")
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}
