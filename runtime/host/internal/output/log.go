// Package output turns what a plugin prints into records of the host's log,
// without ever letting the log hold the plugin or the host up.
package output

import (
	"context"
	"log/slog"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/queue"
)

const (
	// queueBytes bounds the lines of one plugin that wait for the log's handler.
	queueBytes = 1 << 20
	// itemBytes is what a waiting line costs beyond its text.
	itemBytes = 128
)

// Log is one plugin's way into the host's log. It is safe for concurrent use.
type Log struct {
	logger *slog.Logger
	plugin string
	queue  *queue.Queue[func() slog.Record]
}

// NewLog returns a Log that tags each record with the plugin's name.
func NewLog(logger *slog.Logger, plugin string) *Log {
	l := &Log{logger: logger, plugin: plugin}
	l.queue = queue.New(queueBytes, func(record func() slog.Record) { l.write(record()) }, l.lost)
	return l
}

// Note logs something that the host has to say about the plugin, even while
// the plugin's own lines are being dropped.
func (l *Log) Note(level slog.Level, message string, args ...any) {
	record := slog.NewRecord(time.Now(), level, message, 0)
	record.Add(args...)
	l.queue.Insist(func() slog.Record { return record }, tailBytes)
}

// Flush waits until every record is written or ctx ends.
func (l *Log) Flush(ctx context.Context) { l.queue.Flush(ctx) }

func (l *Log) lost(count int) {
	record := slog.NewRecord(time.Now(), slog.LevelWarn, "output dropped because the log is too slow", 0)
	record.AddAttrs(slog.Int("lines", count))
	l.write(record)
}

func (l *Log) write(record slog.Record) {
	ctx, handler := context.Background(), l.logger.Handler()
	if !handler.Enabled(ctx, record.Level) {
		return
	}
	tagged := slog.NewRecord(record.Time, record.Level, record.Message, 0)
	tagged.AddAttrs(slog.String(pluginKey, l.plugin))
	for attr := range record.Attrs {
		tagged.AddAttrs(attr)
	}
	_ = handler.Handle(ctx, tagged) // As in slog.Logger: there is nowhere to report it.
}
