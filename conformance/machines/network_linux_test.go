// Package machines tests remote plugins between network namespaces, with a real DNS
// server, and the Kubernetes example against a real API server. It needs root, and runs
// only under -machines. All of it happens in namespaces of its own, which end with it.
package machines

import (
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

var enabled = flag.Bool("machines", false, "run the tests of several machines")

const (
	roleVariable = "MACHINES_ROLE"
	// hostAddress is that of the machine with the host, the DNS server and the switch.
	hostAddress = "192.0.2.1"
)

func TestMain(m *testing.M) {
	flag.Parse()
	switch role := os.Getenv(roleVariable); {
	case role == "plugin":
		plugin.Main(testapi.NewTestService(replica{}))
	case role == "host" || !*enabled:
		os.Exit(m.Run())
	}
	cmd := exec.Command(os.Args[0], os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), roleVariable+"=host"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		log.Fatal("the tests in namespaces of their own, which need root: ", err)
	}
}

// network is a switch with the test's own machine on it.
type network struct {
	*testing.T
	dir string
}

func newNetwork(t *testing.T) *network {
	if !*enabled {
		t.Skip("skipped: make test-machines runs it")
	}
	n := &network{t, t.TempDir()}
	n.mount("tmpfs", "/run", "tmpfs", 0) // Named namespaces live there.
	n.ip("link set lo up")
	n.ip("link add switch type bridge")
	t.Cleanup(func() { n.ip("link delete switch") })
	n.ip("address add " + hostAddress + "/24 dev switch")
	n.ip("link set switch up")
	return n
}

func (n *network) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *network) mount(source, target, kind string, flags uintptr) {
	n.must(syscall.Mount(source, target, kind, flags, ""))
	n.Cleanup(func() { n.must(syscall.Unmount(target, syscall.MNT_DETACH)) })
}

func (n *network) write(name, text string) string {
	path := filepath.Join(n.dir, name)
	n.must(os.WriteFile(path+".new", []byte(text), 0o644))
	n.must(os.Rename(path+".new", path))
	return path
}

func (n *network) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(n.Context(), testenv.Tool(n, program), args...)
	cmd.Dir = n.dir
	return cmd
}

func (n *network) run(program string, args ...string) string {
	n.Helper()
	var errs strings.Builder
	cmd := n.command(program, args...)
	cmd.Stderr = &errs
	out, err := cmd.Output()
	if err != nil {
		n.Fatalf("%v: %v\n%s", cmd.Args, err, &errs)
	}
	return string(out)
}

// ip also works while the test is cleaned up.
func (n *network) ip(args string) {
	n.Helper()
	if out, err := exec.Command(testenv.Tool(n, "ip"), strings.Fields(args)...).CombinedOutput(); err != nil {
		n.Fatalf("ip %s: %v\n%s", args, err, out)
	}
}

// start runs a server until the test ends, and shows its last output if that fails.
func (n *network) start(program string, args ...string) *exec.Cmd {
	output, err := os.CreateTemp(n.dir, "log")
	n.must(err)
	cmd := n.command(program, args...)
	cmd.Stdout, cmd.Stderr = output, output
	n.must(cmd.Start())
	n.must(output.Close())
	n.Cleanup(func() {
		_ = cmd.Wait() // The test's context has killed it.
		if text, _ := os.ReadFile(output.Name()); n.Failed() {
			n.Logf("%v\n%s", cmd.Args, text[max(0, len(text)-2000):])
		}
	})
	return cmd
}

// addMachine plugs a new namespace into the switch. Its port has its name.
func (n *network) addMachine(number int) (name, address string) {
	name, address = fmt.Sprint("machine", number), fmt.Sprint("192.0.2.", 10+number)
	n.ip("netns add " + name)
	n.ip("link add " + name + " type veth peer name eth0 netns " + name)
	n.Cleanup(func() { n.ip("link delete " + name) })
	n.ip("link set " + name + " master switch up")
	n.ip("-n " + name + " address add " + address + "/24 dev eth0")
	n.ip("-n " + name + " link set eth0 up")
	return name, address
}

func example(name string) string {
	return filepath.Join(testenv.Root(), "examples", "kubernetes", name)
}
