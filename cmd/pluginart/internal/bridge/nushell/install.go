package nushell

import (
	"context"
	"errors"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
)

// Install writes into dir the launcher that nu runs, and returns its path.
func (b Bridge) Install(ctx context.Context, dir string) (string, error) {
	h, err := adapt.Open(ctx, b.Manifest, b.Logger, nil)
	if err != nil {
		return "", err
	}
	_, err = h.Lookup(b.Plugin)
	if err = errors.Join(err, h.Close()); err != nil {
		return "", err
	}
	suffix, script, err := adapt.Launcher("nushell", b.Plugin, b.Manifest)
	if err != nil {
		return "", err
	}
	if suffix == "" && strings.Contains(b.Plugin, ".") {
		suffix = ".sh" // Nu takes the last extension off the plugin's name.
	}
	path := filepath.Join(dir, "nu_plugin_"+b.Plugin+suffix)
	return path, adapt.Install(path, map[string]string{path: script})
}
