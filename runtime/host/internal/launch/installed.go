package launch

import (
	"context"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
)

// Installed is a Launcher that starts a package, if its files are as the lock pins them.
type Installed struct {
	binary  Binary
	plugin  *installed.Plugin
	starter *installed.Starter
}

// NewInstalled returns a launcher with the settings of b, and the package's program in place of its path.
func NewInstalled(b Binary, plugin *installed.Plugin) *Installed {
	if b.Limits.Rights != nil {
		b.Limits.Package = plugin.Dir
	}
	return &Installed{b, plugin, plugin.Starter()}
}

func (i *Installed) String() string { return i.plugin.Dir }

// Program returns a text that changes with the package and its settings, or "" if the lock has none.
func (i *Installed) Program() string {
	if i.plugin.Err != nil {
		return ""
	}
	return installed.Digest(fmt.Appendf(nil, "%q %q %q", i.plugin.DescriptionSHA256, i.binary.Args, i.binary.Env))
}

// Launch verifies the files and starts the program.
func (i *Installed) Launch(ctx context.Context, log *output.Log) (*Link, error) {
	start, err := i.starter.Prepare(ctx, i.binary.Dir)
	if err != nil {
		if ctx.Err() == nil && !isPassing(err) {
			err = Permanent(err)
		}
		return nil, err
	}
	b := i.binary
	b.Path, b.Args = start.Path, slices.Concat(start.Args, b.Args)
	link, err := b.Launch(ctx, log)
	if err != nil {
		start.Release()
		return nil, err
	}
	link.Program = i.Program()
	done := link.Process.Done()
	go func() {
		<-done
		start.Release()
	}()
	return link, nil
}
