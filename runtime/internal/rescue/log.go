package rescue

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// Logger returns log with a handler that loses a record where its own would panic.
// Since the log cannot take the news, the first panic goes to standard error.
func Logger(log *slog.Logger) *slog.Logger {
	return slog.New(guarded{log.Handler(), new(sync.Once)})
}

type guarded struct {
	next     slog.Handler
	reported *sync.Once
}

func (g guarded) catch() {
	if value := recover(); value != nil {
		g.reported.Do(func() {
			fmt.Fprintf(os.Stderr, "pluginart: the log's handler panicked, and records are lost whenever it does: %v\n%s", value, stackBelow("\npanic("))
		})
	}
}

func (g guarded) Enabled(ctx context.Context, level slog.Level) bool {
	defer g.catch()
	return g.next.Enabled(ctx, level)
}

func (g guarded) Handle(ctx context.Context, record slog.Record) error {
	defer g.catch()
	return g.next.Handle(ctx, record)
}

func (g guarded) WithAttrs(attrs []slog.Attr) slog.Handler {
	return g.derive(func() slog.Handler { return g.next.WithAttrs(attrs) })
}

func (g guarded) WithGroup(name string) slog.Handler {
	return g.derive(func() slog.Handler { return g.next.WithGroup(name) })
}

// derive returns g itself if next panics.
func (g guarded) derive(next func() slog.Handler) (derived guarded) {
	derived = g
	defer g.catch()
	derived.next = next()
	return derived
}
