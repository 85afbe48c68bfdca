package nushell

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/pluginart/pluginart/runtime/host"
)

// marker tells a launcher, which may be replaced, from any other file.
const marker = "Written by pluginart bridge nushell."

// Install writes into dir the launcher that nu runs, and returns its path. The
// launcher names this program and the manifest by their absolute paths, since nu
// starts it in its own folder.
func (b Bridge) Install(ctx context.Context, dir string) (string, error) {
	h, err := host.Open(ctx, b.Manifest, host.WithLazyStart(), host.WithLogger(b.Logger))
	if err != nil {
		return "", err
	}
	_, err = h.Lookup(b.Plugin)
	if err = errors.Join(err, h.Close()); err != nil {
		return "", err
	}
	program, err := os.Executable()
	if err != nil {
		return "", err
	}
	manifest, err := filepath.Abs(b.Manifest)
	if err != nil {
		return "", err
	}
	name, text := launcher(runtime.GOOS, b.Plugin, program, "bridge", "nushell", b.Plugin, "--manifest", manifest)
	path := filepath.Join(dir, name)
	if old, err := os.ReadFile(path); err == nil && !bytes.Contains(old[:min(len(old), 128)], []byte(marker)) {
		return "", fmt.Errorf("%s exists and is not a pluginart launcher; remove it, or choose another folder", path)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return path, writeProgram(path, text)
}

func launcher(system, plugin string, command ...string) (name, text string) {
	name = "nu_plugin_" + plugin
	words := make([]string, len(command))
	if system == "windows" {
		for i, word := range command {
			words[i] = `"` + strings.ReplaceAll(word, "%", "%%") + `"`
		}
		return name + ".cmd", "@rem " + marker + "\r\n@" + strings.Join(words, " ") + " %*\r\n"
	}
	if strings.Contains(plugin, ".") {
		name += ".sh" // Nu takes the last extension off the plugin's name.
	}
	for i, word := range command {
		words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return name, "#!/bin/sh\n# " + marker + "\nexec " + strings.Join(words, " ") + " \"$@\"\n"
}

// writeProgram replaces the file in one step.
func writeProgram(path, text string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".launcher")
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	if err = errors.Join(err, f.Close(), os.Chmod(f.Name(), 0o755)); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
