package release

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// standIns are what the test binary does when a host starts it as a plugin.
var standIns = map[string]func(args []string) error{
	"replay": func(args []string) error { return replay(release(args[0]), "plugin", os.Stdin, os.Stdout) },
	"tap":    func(args []string) error { return tap(args[0], args[1]) },
}

func runStandIn(name string, args []string) int {
	if err := standIns[name](args); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// tap runs a plugin, and writes each frame to a file before it passes it on.
func tap(recording, program string) error {
	file, err := os.Create(recording)
	if err != nil {
		return err
	}
	pass := func(sender string, from io.Reader, to io.Writer) error {
		err := readMagic(from)
		for data := frame(magic); err == nil; {
			if _, err = to.Write(data); err != nil {
				break
			}
			if data, err = readFrame(from); err == nil {
				_, err = fmt.Fprintf(file, frameLine, sender, data.kind(), []byte(data))
			}
		}
		return err
	}
	plugin := exec.Command(program)
	plugin.Stderr = os.Stderr
	in, out := must(plugin.StdinPipe()), must(plugin.StdoutPipe())
	if err := plugin.Start(); err != nil {
		return err
	}
	go func() {
		_ = pass("host", os.Stdin, in) // The plugin's exit status shows a failure.
		_ = in.Close()
	}()
	if err := pass("plugin", out, os.Stdout); !errors.Is(err, io.EOF) {
		return err
	}
	return errors.Join(plugin.Wait(), file.Close())
}

// recordExchange keeps what the Go host and plugin send, and what the host prints and caches.
func recordExchange(t *testing.T, r release) {
	program := r.buildGo(t)
	write(t, r.path("host.txt"), run(t, program, writeManifest(t, []string{must(os.Executable()), "tap", r.path("wire.txt"), program})))

	manifest := writeManifest(t, []string{program})
	pluginart(t, "describe", "shelf", "--manifest", manifest)
	from, to := filepath.Join(filepath.Dir(manifest), ".pluginart", "descriptions"), r.path("cache/descriptions")
	if err := errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err != nil {
		t.Fatal(err)
	}
}

// replayHost plays the recorded host to a plugin, which must then exit with status 0.
func replayHost(t *testing.T, r release, plugin []string) {
	cmd := command(t, plugin...)
	cmd.Env = append(cmd.Environ(), "PLUGINART_TRANSPORT=stdio")
	in, out := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	if err := replay(r, "host", out, in); err != nil {
		t.Error(err)
		_ = in.Close()
	}
	if err := cmd.Wait(); err != nil {
		t.Error(err)
	}
}
