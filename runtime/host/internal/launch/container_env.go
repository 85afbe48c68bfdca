package launch

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/wire"
)

// maxEnvLine is below the longest line that the engines read from a file of variables.
const maxEnvLine = 60 << 10

// containerEnv gets variables into a container with no value on a command line.
// A file is the first choice, since a name such as HOME or DOCKER_HOST in the
// engine's own environment would change what the engine does.
type containerEnv struct {
	args      []string
	file      string   // which the caller removes
	inherited []string // for the engine's environment: those that no line can hold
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
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(values)) {
		entry := name + "=" + values[name]
		if strings.ContainsAny(entry, "\r\n") || strings.ContainsAny(name, "# \t") || !utf8.ValidString(entry) || len(entry) > maxEnvLine {
			env.args, env.inherited = append(env.args, "--env="+name), append(env.inherited, entry)
		} else {
			lines.WriteString(entry + "\n")
		}
	}
	file, err := os.CreateTemp("", "pluginart-env-") // Only this user can read it.
	if err == nil {
		_, err = file.WriteString(lines.String())
		if err = errors.Join(err, file.Close()); err != nil {
			_ = os.Remove(file.Name())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("write the container's environment: %w", err)
	}
	env.file, env.args = file.Name(), append(env.args, "--env-file="+file.Name())
	return env, nil
}
