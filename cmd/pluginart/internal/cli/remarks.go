package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
)

// remarks writes a command's own notes and warnings as plain lines. The rest stays a log: what a host
// relays for a plugin, which has no caller in this process, and the records of derived loggers.
type remarks struct {
	slog.Handler
	w  io.Writer
	mu *sync.Mutex
}

func (h remarks) Handle(ctx context.Context, r slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	label := map[slog.Level]string{slog.LevelInfo: "note", slog.LevelWarn: "warning"}[r.Level]
	if r.PC == 0 || label == "" {
		return h.Handler.Handle(ctx, r)
	}
	var subject, cause string
	var details []string
	for a := range r.Attrs {
		switch a.Key {
		case "plugin":
			subject = a.Value.String() + ": "
		case "error":
			cause = ": " + a.Value.String()
		default:
			details = append(details, a.Key+": "+a.Value.String())
		}
	}
	text := subject + r.Message
	if details != nil {
		text += " (" + strings.Join(details, "; ") + ")"
	}
	_, err := fmt.Fprintf(h.w, "%s: %s\n", label, describe.Printable(text+cause))
	return err
}
