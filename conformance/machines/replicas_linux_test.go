package machines

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

var command = flag.String("pluginart", "pluginart", "the command to test")

// replica answers with its machine's name.
type replica struct {
	testapi.UnimplementedTestHandler
}

func (replica) Do(_ context.Context, req *testapi.Msg) (*testapi.Msg, error) {
	time.Sleep(2 * time.Millisecond) // Some calls are always open.
	return &testapi.Msg{Text: os.Getenv("MACHINE"), N: req.N}, nil
}

func (r replica) Idem(ctx context.Context, req *testapi.Msg) (*testapi.Msg, error) {
	return r.Do(ctx, req)
}

type server struct {
	name, address string
	process       *exec.Cmd
}

// cluster is three servers under the name "words", and a host that finds them by the system's resolver.
type cluster struct {
	*network
	dns      *exec.Cmd
	servers  []server
	machines int
	plugin   *host.Plugin
	answered sync.Map // *atomic.Int64 by machine
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{network: newNetwork(t)}
	c.run("sh", example("secrets.sh"))
	c.mount(c.write("resolv.conf", "nameserver "+hostAddress+"\n"), "/etc/resolv.conf", "", syscall.MS_BIND)
	for range 3 {
		c.servers = append(c.servers, c.addServer())
	}
	c.dns = c.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/#/", "--addn-hosts="+c.records())
	testenv.Eventually(t, "DNS", func() bool {
		addresses, _ := net.LookupHost("words")
		return len(addresses) == 3
	})
	h, err := host.Open(t.Context(), c.write("host.toml", `version = 1
[[plugins]]
name = "words"
address = "words:7443"
tls = { ca = "tls/ca.crt", cert = "tls/host.crt", key = "tls/host.key" }
`))
	c.must(err)
	t.Cleanup(func() { _ = h.Close() }) // The servers have been killed by then.
	c.plugin = h.Plugin("words")
	return c
}

func (c *cluster) addServer() server {
	c.machines++
	name, address := c.addMachine(c.machines)
	self, err := os.Executable()
	c.must(err)
	manifest := c.write(name+".toml", fmt.Sprintf("version = 1\n[[plugins]]\nname = \"words\"\npath = %q\nenv = { %s = \"plugin\", MACHINE = %q }\n", self, roleVariable, name))
	process := c.start("ip", "netns", "exec", name, *command, "serve", "-m", manifest, "--listen=:7443",
		"--cert=tls/server.crt", "--key=tls/server.key", "--client-ca=tls/ca.crt")
	testenv.Eventually(c, name+" to listen", func() bool {
		conn, err := net.DialTimeout("tcp", address+":7443", time.Second)
		return err == nil && conn.Close() == nil
	})
	return server{name, address, process}
}

func (c *cluster) records() string {
	var text strings.Builder
	for _, s := range c.servers {
		text.WriteString(s.address + " words\n")
	}
	return c.write("records", text.String())
}

func (c *cluster) publish() {
	c.records()
	c.must(c.dns.Process.Signal(syscall.SIGHUP))
}

func (c *cluster) count(machine string) *atomic.Int64 {
	count, _ := c.answered.LoadOrStore(machine, new(atomic.Int64))
	return count.(*atomic.Int64)
}

func (c *cluster) awaitAnswers(servers ...server) {
	for _, s := range servers {
		before := c.count(s.name).Load()
		testenv.Eventually(c, "answers from "+s.name, func() bool { return c.count(s.name).Load() > before+100 })
	}
}

// load keeps eight callers busy during work, and fails the test for any call that fails.
func (c *cluster) load(method func(context.Context, *testapi.Msg) (*testapi.Msg, error), work func()) {
	const maxCalls = 1_000_000
	var callers sync.WaitGroup
	var done atomic.Bool
	var calls atomic.Int64
	for range 8 {
		callers.Go(func() {
			for n := calls.Add(1); n < maxCalls && !done.Load(); n = calls.Add(1) {
				ctx, cancel := context.WithTimeout(c.Context(), time.Minute)
				reply, err := method(ctx, &testapi.Msg{N: n})
				if cancel(); err != nil || reply.N != n {
					c.Errorf("call %d: %v, %v", n, reply, err)
					return
				}
				c.count(reply.Text).Add(1)
			}
		})
	}
	defer callers.Wait()
	defer done.Store(true)
	c.awaitAnswers(c.servers...)
	work()
	c.Logf("%d calls", calls.Load())
}

// As in Kubernetes, each new replica has a new address, and DNS learns of an exit only afterwards.
func TestARollingRestartLosesNoCall(t *testing.T) {
	c := newCluster(t)
	c.load(testapi.NewTestClient(c.plugin).Do, func() {
		for range 3 {
			old, fresh := c.servers[0], c.addServer()
			c.servers = append(c.servers, fresh)
			c.publish()
			c.awaitAnswers(fresh)
			c.must(old.process.Process.Signal(syscall.SIGTERM))
			c.must(old.process.Wait())
			c.servers = c.servers[1:]
			c.publish()
		}
		c.awaitAnswers(c.servers...)
	})
}

func TestAPartitionLosesNoIdempotentCall(t *testing.T) {
	c := newCluster(t)
	c.load(testapi.NewTestClient(c.plugin).Idem, func() {
		lost := c.servers[0]
		c.ip("link set " + lost.name + " nomaster") // Packets vanish, and neither side is told.
		testenv.Eventually(t, "the host to notice", func() bool {
			ready := 0
			for _, instance := range c.plugin.Status().Instances {
				if instance.State == host.StateReady {
					ready++
				}
			}
			return ready == 2
		})
		c.awaitAnswers(c.servers[1:]...)
		c.ip("link set " + lost.name + " master switch")
		c.awaitAnswers(c.servers...)
	})
}
