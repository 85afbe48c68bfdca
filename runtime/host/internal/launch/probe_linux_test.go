package launch_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// TestMain lets the test binary stand in for a plugin, and for a host that gets killed.
func TestMain(m *testing.M) {
	switch os.Args[min(1, len(os.Args)-1)] {
	case "as-machine":
		fmt.Println(machines[os.Args[2]]())
		os.Exit(0)
	case "as-plugin":
		if script := os.Getenv("BEFORE_MAIN"); script != "" {
			out, _ := exec.Command("/bin/sh", "-c", script).Output()
			_ = os.Setenv("BEFORE_MAIN", string(out))
		}
		plugin.Main(testapi.NewTestService(probe{}))
	case "as-host":
		fmt.Fprintln(os.Stderr, runHost(os.Args[2]))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// runHost says when its plugin is ready, and stays until its input ends.
func runHost(encoded string) error {
	var container host.Container
	if err := json.Unmarshal([]byte(encoded), &container); err != nil {
		return err
	}
	if _, err := host.New(context.Background(), []host.Spec{containerSpec(os.Args[3], container)}); err != nil {
		return err
	}
	fmt.Println("ready")
	_, err := io.Copy(io.Discard, os.Stdin)
	return err
}

// probe reports on the place that it runs in.
type probe struct {
	testapi.UnimplementedTestHandler
}

func (probe) Echo(_ context.Context, req *testapi.Msg) (*testapi.Msg, error) { return req, nil }

// Do does what the first word of the text says.
func (probe) Do(_ context.Context, req *testapi.Msg) (res *testapi.Msg, err error) {
	res = new(testapi.Msg)
	switch verb, rest, _ := strings.Cut(req.Text, " "); verb {
	case "env":
		res.Text = os.Getenv(rest)
	case "read":
		var data []byte
		data, err = os.ReadFile(rest)
		res.Text = string(data)
	case "write":
		err = os.WriteFile(rest, nil, 0o600)
	case "sh":
		var out []byte
		out, err = exec.Command("/bin/sh", "-c", rest).CombinedOutput()
		res.Text = string(out)
	case "grow":
		kept := make([]byte, req.N)
		for i := 0; i < len(kept); i += 4096 {
			kept[i] = 1
		}
		time.Sleep(time.Second)
		res.N = int64(kept[0])
	case "exit":
		fmt.Fprintln(os.Stderr, "leaving as asked")
		os.Exit(int(req.N))
	}
	return res, err
}
