package host_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// The test binary is also the plugin and a host to kill. ROLE says which, and
// QUIRKS lists how the plugin misbehaves.
func TestMain(m *testing.M) {
	if run := roles[os.Getenv("ROLE")]; run != nil {
		run()
		return
	}
	// Most tests wait for a process or a timeout, so more can run than there are cores.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

var roles = map[string]func(){"plugin": runPlugin, "host": runHost, "liar": runLiar, "sleeper": runSleeper}

// runSleeper is a program that is no plugin. It writes its pid to PID_FILE, if that is set.
func runSleeper() {
	_ = os.WriteFile(os.Getenv("PID_FILE"), []byte(strconv.Itoa(os.Getpid())), 0o600)
	time.Sleep(10 * time.Minute)
}

func sleeper(ctx context.Context) *exec.Cmd {
	cmd := exec.CommandContext(ctx, testenv.Self())
	cmd.Env = append(os.Environ(), "ROLE=sleeper")
	return cmd
}

// earlyLogger holds standard output as it was before plugin.Main.
var earlyLogger = slog.New(slog.NewTextHandler(os.Stdout, nil))

type msg = testapi.Msg

func quirk(name string) bool { return strings.Contains(" "+os.Getenv("QUIRKS")+" ", " "+name+" ") }

func runPlugin() {
	if quirk("panic-in-init") {
		panic("no database")
	}
	if quirk("print-first") {
		fmt.Println("hello from init")
	}
	if quirk("slow") {
		time.Sleep(2 * time.Second)
	}
	if quirk("flood-first") {
		flood()
	}
	if _, err := os.Stat("broken"); quirk("exit-while-broken") && err == nil {
		fmt.Fprintln(os.Stderr, "still broken")
		os.Exit(7)
	}
	if quirk("stall-once") && os.Mkdir("stalled", 0o700) == nil {
		time.Sleep(time.Hour)
	}
	options := plugin.Options{OnStart: hook("on-start"), OnStop: hook("on-stop")}
	if quirk("intercept") {
		options.ServiceInterceptors = []rpc.Interceptor{trail("outer"), trail("inner")}
		options.ClientInterceptors = []rpc.Interceptor{trail("client")}
	}
	if quirk("one-at-a-time") {
		options.MaxConcurrency = 1
	}
	switch {
	case quirk("asker"):
		options.Main(askerServices()...)
	case quirk("other"):
		options.Main(testapi.NewOtherService(&subject{}))
	case quirk("older"):
		info := olderInfo()
		options.Main(rpc.NewService(info, &subject{},
			rpc.HandleUnary(&rpc.Method{Service: info, Name: "Echo"}, (*subject).Echo),
			rpc.HandleUnary(&rpc.Method{Service: info, Name: "Do"}, (*subject).Do)))
	}
	options.Main(testapi.NewConfigurableTestService(func(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
		if c.Greeting == "rude" {
			return nil, errors.New("be polite")
		}
		if c.Greeting == "fatal" {
			misbehave("exit")
		}
		return &subject{greeting: c.Greeting}, nil
	}))
}

// hook calls the host with its own name, if that is among the quirks.
func hook(name string) func(context.Context) error {
	return func(ctx context.Context) (err error) {
		if quirk(name) {
			_, err = testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{Text: name})
		}
		return err
	}
}

// olderInfo is the service Test before most of its methods were added.
func olderInfo() *rpc.ServiceInfo {
	s, err := idl.ParseString("older.fbs", `namespace testapi; attribute "config"; attribute "default";
		table Msg { text: string; n: long; data: [ubyte]; }
		table Config { greeting: string; n: int; }
		rpc_service Test (config: "Config") { Echo(Msg): Msg (default); Do(Msg): Msg; }`)
	if err != nil {
		panic(err)
	}
	return &rpc.ServiceInfo{Name: "testapi.Test", Contract: &rpc.Contract{Hash: hash.Of(s), Descriptor: string(s.Descriptor())}}
}

func flood() {
	chunk := bytes.Repeat([]byte("x"), 10<<20)
	_, _ = os.Stdout.Write(chunk)
	_, _ = os.Stderr.Write(chunk)
}

// subject takes the text of a request as a command and its argument.
type subject struct{ greeting string }

var (
	state   atomic.Value
	counter atomic.Int64
	release func()
)

func (*subject) Echo(_ context.Context, req *msg) (*msg, error)     { return req, nil }
func (s *subject) Idem(ctx context.Context, req *msg) (*msg, error) { return s.Do(ctx, req) }
func (s *subject) Memo(ctx context.Context, req *msg) (*msg, error) { return s.Do(ctx, req) }

func (s *subject) Do(ctx context.Context, req *msg) (*msg, error) {
	command, arg, _ := strings.Cut(req.Text, " ")
	inner := &msg{Text: arg, N: req.N}
	switch command {
	case "echo":
		return inner, nil
	case "back":
		return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, inner)
	case "peer", "peer-idem":
		var name string
		name, inner.Text, _ = strings.Cut(arg, " ")
		if command == "peer-idem" {
			return testapi.NewTestClient(plugin.Peer(ctx, name)).Idem(ctx, inner)
		}
		return testapi.NewTestClient(plugin.Peer(ctx, name)).Do(ctx, inner)
	case "self":
		return testapi.NewTestClient(plugin.Peer(ctx, arg)).Do(ctx, req)
	case "all": // Commands in turn, with the reply of the last.
		var res *msg
		for inner.Text = range strings.SplitSeq(arg, "; ") {
			var err error
			if res, err = s.Do(ctx, inner); err != nil {
				return nil, err
			}
		}
		return res, nil
	}
	text, err := s.act(ctx, command, arg)
	return &msg{Text: text, N: int64(os.Getpid())}, err
}

func (s *subject) act(ctx context.Context, command, arg string) (string, error) {
	switch command {
	case "pid":
	case "greeting":
		return s.greeting, nil
	case "count":
		return strconv.FormatInt(counter.Add(1), 10), nil
	case "set":
		state.Store(arg)
	case "get":
		return fmt.Sprint(state.Load()), nil
	case "metadata":
		return rpc.Metadata(ctx)[arg], nil
	case "getenv":
		return os.Getenv(arg), nil
	case "descriptors":
		return strings.Join(descriptors("self"), "\n"), nil
	case "stdin":
		text, err := io.ReadAll(os.Stdin)
		return string(text), err
	case "stdout":
		fmt.Print(arg)
	case "early-logger":
		earlyLogger.Info("from an early logger")
	case "stderr":
		fmt.Fprint(os.Stderr, arg)
	case "slog":
		slog.Warn("disk is low", "free", 12, slog.Group("disk", "name", "sda"))
	case "slog-levels":
		slog.Debug("quiet")
		slog.With("job", "a\nb").Error("loud", "plugin", "q", "ok", false, "ratio", 0.5)
	case "flood":
		flood()
	case "chatter":
		fmt.Print(strings.Repeat(strings.Repeat("y", 99)+"\n", 30000))
	case "keep":
		release = plugin.KeepAlive(ctx)
	case "unkeep":
		release()
	case "spawn":
		cmd := sleeper(context.Background())
		if cmd.Stderr = os.Stderr; arg == "session" {
			apart(cmd)
		}
		if err := cmd.Start(); err != nil {
			return "", err
		}
		return strconv.Itoa(cmd.Process.Pid), nil
	default:
		misbehave(command)
	}
	return "", nil
}

func misbehave(command string) {
	switch command {
	case "exit":
		fmt.Fprintln(os.Stderr, "last words")
		os.Exit(3)
	case "exit-once":
		if os.Mkdir("exited", 0o700) == nil {
			os.Exit(3)
		}
		return
	case "kill":
		fmt.Fprintln(os.Stderr, "last words")
		_ = check(os.FindProcess(os.Getpid())).Kill()
	case "background-panic":
		var deep func(int)
		deep = func(n int) {
			if n == 0 {
				panic("last words")
			}
			deep(n - 1)
		}
		go deep(40)
	case "hang-up":
		hangUp()
	case "goexit":
		runtime.Goexit()
	case "hang":
	default:
		panic("asked to " + command)
	}
	time.Sleep(time.Hour)
}

// Down sends N items, and then runs the request as a command.
func (s *subject) Down(ctx context.Context, req *msg, send func(*msg) error) error {
	for i := range req.N {
		if err := send(&msg{N: i, Data: req.Data}); err != nil {
			return err
		}
	}
	_, err := s.Do(ctx, req)
	return err
}

// Up adds up the items' N, and runs those that have a text.
func (s *subject) Up(ctx context.Context, reqs iter.Seq2[*msg, error]) (*msg, error) {
	sum, doomed := new(msg), false
	for req, err := range reqs {
		if err == nil && req.Text == "doomed" { // Its caller will cancel it.
			doomed = true
		} else if err == nil && req.Text != "" {
			_, err = s.Do(ctx, req)
		}
		if err != nil {
			return nil, err
		}
		sum.N += req.N
	}
	if doomed {
		return nil, os.WriteFile("ended-normally", nil, 0o600)
	}
	return sum, nil
}

func (*subject) Both(_ context.Context, reqs iter.Seq2[*msg, error], send func(*msg) error) error {
	for req, err := range reqs {
		if err == nil {
			err = send(req)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
