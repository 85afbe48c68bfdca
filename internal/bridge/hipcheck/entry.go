package hipcheck

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// entryCommand returns the command that serves the plugin. Its paths are
// absolute, since hc copies the entry point, and nothing else, to its cache.
func entryCommand(opts Options) ([]string, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	manifest, err := filepath.Abs(opts.Manifest)
	if err != nil {
		return nil, err
	}
	command := []string{self, "bridge", "hipcheck", opts.Plugin, "--manifest", manifest, "--timeout", opts.Timeout.String()}
	if opts.Policy != "" {
		command = append(command, "--policy", opts.Policy)
	}
	if opts.Explanation != "" {
		command = append(command, "--explanation", opts.Explanation)
	}
	for _, d := range opts.Dependencies {
		command = append(command, "--depends", d.id())
	}
	return command, nil
}

// entryScript returns a script that runs command with hc's arguments added, and its file name's suffix.
func entryScript(goos string, command []string) (suffix, script string, err error) {
	words := make([]string, len(command))
	if goos != "windows" {
		for i, word := range command {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		// With exec, the process that hc kills is the bridge.
		return "", fmt.Sprintf("#!/bin/sh\n# %s\nexec %s \"$@\"\n", marker, strings.Join(words, " ")), nil
	}
	for i, word := range command {
		if strings.ContainsAny(word, "\"\r\n") || strings.HasSuffix(word, `\`) {
			return "", "", fmt.Errorf("a batch file cannot hold %q; leave out quotes, line ends and a final backslash", word)
		}
		words[i] = `"` + strings.ReplaceAll(word, "%", "%%") + `"`
	}
	return ".cmd", fmt.Sprintf("@rem %s\r\n@%s %%*\r\n", marker, strings.Join(words, " ")), nil
}
