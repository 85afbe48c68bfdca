package launch

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/wire"
)

// maxEnvLine is below the longest line that the engines read from a file of variables.
const maxEnvLine = 60 << 10

// engineProxies are set by Docker from its config.json, passwords and all, over those of a
// file. It leaves alone one that is named on the command line, with a value or without.
var engineProxies = []string{
	"HTTP_PROXY", "HTTPS_PROXY", "FTP_PROXY", "NO_PROXY", "ALL_PROXY",
	"http_proxy", "https_proxy", "ftp_proxy", "no_proxy", "all_proxy",
}

// containerEnv gets variables into a container with no value on a command line.
// A file is the first choice, since a name such as HOME or DOCKER_HOST in the
// engine's own environment would change what the engine does.
type containerEnv struct {
	args      []string
	dir       string   // holds the file; only this user can read it, and the caller removes it
	inherited []string // for the engine's environment: proxies, and those that no line can hold
}

func newContainerEnv(hosts, pass []string, set map[string]string) (*containerEnv, error) {
	values := map[string]string{}
	for _, entry := range hosts {
		if name, value, _ := strings.Cut(entry, "="); matches(name, pass) && !matches(name, reserved) {
			values[name] = value
		}
	}
	maps.Copy(values, set)
	values[wire.EnvTransport] = "stdio"

	env := new(containerEnv)
	for _, name := range engineProxies {
		env.args = append(env.args, "--env="+name)
		if value, ok := values[name]; ok {
			env.inherited = append(env.inherited, name+"="+value)
			delete(values, name)
		}
	}
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(values)) {
		entry := name + "=" + values[name]
		if strings.ContainsAny(entry, "\r\n") || strings.ContainsAny(name, "# \t") || !utf8.ValidString(entry) || len(entry) > maxEnvLine {
			env.args, env.inherited = append(env.args, "--env="+name), append(env.inherited, entry)
		} else {
			lines.WriteString(entry + "\n")
		}
	}
	dir, err := os.MkdirTemp("", "pluginart-")
	if err == nil {
		if err = os.WriteFile(filepath.Join(dir, "env"), []byte(lines.String()), 0o600); err != nil {
			err = errors.Join(err, os.RemoveAll(dir))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("write the container's environment: %w", err)
	}
	env.dir, env.args = dir, append(env.args, "--env-file="+filepath.Join(dir, "env"))
	return env, nil
}
