package host_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
)

const pausedTimeout = 3 * time.Second

func init() { roles["paused-host"] = runPausedHost }

// runPausedHost has a plugin that waits for a file as it starts, and for another as it stops.
func runPausedHost() {
	spec := pluginSpec("p", "")
	const wait = "touch %[1]s-begun; until [ -e %[1]s-may-end ]; do sleep 0.05; done"
	spec.Args = []string{"-c", fmt.Sprintf(wait, "start") + `; "$0"; ` + fmt.Sprintf(wait, "stop"), spec.Path}
	spec.Path, spec.StartupTimeout, spec.ShutdownTimeout = "sh", pausedTimeout, pausedTimeout
	h, err := host.New(context.Background(), []host.Spec{spec})
	if err == nil {
		err = h.Close()
	}
	fmt.Println(err)
}

func TestAPauseOfTheHostIsNotChargedToAPlugin(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	r := newRig(t)
	var output strings.Builder
	cmd := exec.CommandContext(r.ctx, r.spec.Path)
	cmd.Env, cmd.Dir, cmd.Stdout = append(os.Environ(), "ROLE=paused-host", "GORACE=atexit_sleep_ms=0"), r.spec.Dir, &output
	must(t, cmd.Start())
	for _, step := range []string{"start", "stop"} {
		eventually(t, "the "+step, func() bool {
			_, err := os.Stat(filepath.Join(r.spec.Dir, step+"-begun"))
			return err == nil
		})
		testenv.Freeze(t, cmd.Process.Pid)
		time.Sleep(pausedTimeout + 200*time.Millisecond)
		testenv.Thaw(t, cmd.Process.Pid)
		must(t, os.WriteFile(filepath.Join(r.spec.Dir, step+"-may-end"), nil, 0o600))
	}
	must(t, cmd.Wait())
	equal(t, "the host's error", output.String(), "<nil>\n")
}
