package cli

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

func TestRemarksArePlainAndPluginsRecordsStayALog(t *testing.T) {
	var out strings.Builder
	cmd := new(cobra.Command)
	cmd.SetErr(&out)
	log := verboseFlag(cmd)()
	log.Warn("it cannot run", "plugin", "a", "error", errors.New("no \x1b[2J"), "path", "my docs", "in", time.Second)
	log.Info("waiting")
	log.Debug("unseen")
	log.With("plugin", "a").Warn("derived")
	if err := log.Handler().Handle(t.Context(), slog.NewRecord(time.Now(), slog.LevelWarn, "relayed", 0)); err != nil {
		t.Fatal(err)
	}
	const want = "warning: a: it cannot run (path: my docs; in: 1s): no \uFFFD[2J\nnote: waiting\n" +
		"level=WARN msg=derived plugin=a\nlevel=WARN msg=relayed\n"
	if out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}
