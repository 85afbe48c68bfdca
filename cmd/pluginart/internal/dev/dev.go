// Package dev generates, builds and runs a project again whenever its sources change.
package dev

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

// maxUnprompted is how many rounds in a row may follow from changes made during the one before.
const maxUnprompted = 4

// Loop is one run of pluginart dev.
type Loop struct {
	Manifest       string
	Command        []string // to run after each build; may be empty
	Stdout, Stderr io.Writer
	Report         func(error) // shows what went wrong in a round
}

// Run goes on until ctx ends. It fails only if the files cannot be watched.
func (l *Loop) Run(ctx context.Context) error {
	w, err := newWatcher(l.Manifest)
	if err != nil {
		return err
	}
	defer w.close()
	for unprompted := 0; ; {
		if m, err := manifest.Load(l.Manifest); err == nil { // Otherwise the round says why not.
			w.follow(m)
		}
		if _, err := w.scan(); err != nil {
			return err
		}
		built := l.round(ctx, w)
		changed, err := w.scan()
		if err != nil {
			return err
		}
		if unprompted++; changed == "" || unprompted > maxUnprompted {
			if changed != "" {
				l.say("%s changes with every build, so that is passed over", gen.Display(changed))
			}
			unprompted = 0
			if changed, err = l.idle(ctx, w, built); err != nil {
				return err
			}
		}
		if ctx.Err() != nil {
			return nil
		}
		l.say("%s changed", gen.Display(changed))
	}
}

// round generates and builds, and reports whether both worked.
func (l *Loop) round(ctx context.Context, w *watcher) bool {
	m, err := manifest.Load(l.Manifest)
	if err == nil && (len(m.Contracts) > 0 || m.Runtime.Dir != "") {
		var changes []gen.Change
		if changes, err = gen.Write(ctx, func() (*gen.Plan, error) { return gen.Project(ctx, m, gen.Options{Notes: l.Stderr}) }); err == nil {
			gen.Report(l.Stderr, changes)
			w.expect(changes)
		}
	}
	if err == nil {
		err = project.Build(ctx, m, nil, l.Stderr)
	}
	if err != nil && ctx.Err() == nil {
		l.Report(err)
	}
	return err == nil
}

// idle runs the command, if there is something to run it with, until a file changes.
func (l *Loop) idle(ctx context.Context, w *watcher, built bool) (changed string, err error) {
	switch {
	case ctx.Err() != nil:
		return "", nil
	case built && len(l.Command) > 0:
		l.say("running %s", strings.Join(l.Command, " "))
		stop := start(l.Command, l.Stdout, l.Stderr, func(err error) {
			if err != nil {
				l.Report(fmt.Errorf("run %s: %w", l.Command[0], err))
			}
			l.say("waiting for changes")
		})
		defer stop()
	default:
		l.say("waiting for changes")
	}
	return w.wait(ctx)
}

func (l *Loop) say(format string, args ...any) {
	_, _ = fmt.Fprintf(l.Stderr, "dev: "+format+"\n", args...)
}
