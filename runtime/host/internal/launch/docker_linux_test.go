package launch_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
)

// The real client speaks to a stand-in for the daemon, which notes what it is asked to create.
func TestDockerIsAskedForAnInitAndNoneOfItsOwnProxies(t *testing.T) {
	docker := testenv.Tool(t, "docker")
	dir, err := os.MkdirTemp("", "docker") // The path of a socket must be short.
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	const proxy = `"http://user:password@127.0.0.1:1"`
	config := fmt.Sprintf(`{"proxies":{"default":{"httpProxy":%s,"httpsProxy":%[1]s,"ftpProxy":%[1]s,"allProxy":%[1]s,"noProxy":%[1]s}}}`, proxy)
	must(t, os.WriteFile(filepath.Join(dir, "config.json"), []byte(config), 0o600))

	type request struct {
		Env        []string
		HostConfig struct {
			Init      bool
			PidsLimit int
		}
	}
	created := make(chan request, 8)
	listener, err := net.Listen("unix", filepath.Join(dir, "socket"))
	must(t, err)
	daemon := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Api-Version", "1.44")
		switch {
		case strings.Contains(r.URL.Path, "/images/"):
			_, _ = fmt.Fprintf(w, `{"Id":"sha256:%064d"}`, 0)
		case strings.HasSuffix(r.URL.Path, "/containers/create"):
			var req request
			_ = json.NewDecoder(r.Body).Decode(&req)
			created <- req
			http.Error(w, "far enough", http.StatusInternalServerError)
		}
	})}
	go daemon.Serve(listener) //nolint:errcheck // It ends when it is closed.
	t.Cleanup(func() { _ = daemon.Close() })

	spec := containerSpec("p", host.Container{Image: "image", Engine: []string{docker, "--config", dir, "--host", "unix://" + listener.Addr().String()}})
	spec.Env["HTTPS_PROXY"], spec.MaxRestarts = "http://127.0.0.1:2", -1
	_, err = open(spec)
	wantError(t, err, "far enough")
	req := <-created
	if strings.Contains(fmt.Sprint(req.Env), "password") || !slices.Contains(req.Env, "HTTPS_PROXY=http://127.0.0.1:2") {
		t.Errorf("the container's environment is %q", req.Env)
	}
	if !req.HostConfig.Init || req.HostConfig.PidsLimit != 2048 {
		t.Errorf("the container is to have %+v", req.HostConfig)
	}
}
