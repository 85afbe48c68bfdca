package hipcheck

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
)

// LogLevels are the values of hc's --log-level, with its default first.
var LogLevels = []string{"error", "off", "warn", "info", "debug", "trace"}

// NewLogger returns a logger whose lines hc shows. It drops any other form.
func NewLogger(w io.Writer, plugin, level string) *slog.Logger {
	least := slog.LevelDebug
	switch level {
	case "off":
		return slog.New(slog.DiscardHandler)
	case "error":
		least = slog.LevelError
	case "warn":
		least = slog.LevelWarn
	case "info":
		least = slog.LevelInfo
	}
	out := &logOutput{encoder: json.NewEncoder(w), target: plugin}
	return slog.New(logHandler{out, slog.NewTextHandler(&out.attrs, &slog.HandlerOptions{
		Level: least,
		ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if len(groups) == 0 && (a.Key == slog.TimeKey || a.Key == slog.LevelKey || a.Key == slog.MessageKey) {
				return slog.Attr{}
			}
			return a
		},
	})})
}

type logOutput struct {
	mu      sync.Mutex
	encoder *json.Encoder
	target  string
	attrs   bytes.Buffer
}

// logHandler puts a record's attributes in its message, which is all that hc prints.
type logHandler struct {
	out          *logOutput
	slog.Handler // writes the attributes to out.attrs
}

func (h logHandler) Handle(ctx context.Context, r slog.Record) error {
	h.out.mu.Lock()
	defer h.out.mu.Unlock()
	h.out.attrs.Reset()
	if err := h.Handler.Handle(ctx, r); err != nil {
		return err
	}
	return h.out.encoder.Encode(map[string]any{
		"level":  levelName(r.Level),
		"target": h.out.target,
		"fields": map[string]string{"message": describe.Printable(strings.TrimSpace(r.Message + " " + h.out.attrs.String()))},
	})
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.out, h.Handler.WithAttrs(attrs)}
}

func (h logHandler) WithGroup(name string) slog.Handler {
	return logHandler{h.out, h.Handler.WithGroup(name)}
}

// levelName rounds down, since hc does not know names such as INFO+2.
func levelName(level slog.Level) string {
	for _, named := range []slog.Level{slog.LevelError, slog.LevelWarn, slog.LevelInfo} {
		if level >= named {
			return named.String()
		}
	}
	return slog.LevelDebug.String()
}
