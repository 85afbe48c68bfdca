package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// untouchedLogger tells whether the program has chosen a default logger of its own.
var untouchedLogger = slog.Default()

// Main is [Options.Main] with the default options.
func Main(services ...*rpc.Service) { Options{}.Main(services...) }

// Main serves the services to the host that started this program, and exits.
// Unless the program has set its own, it makes slog's default logger one whose
// records reach the host's log with their levels and attributes.
//
// Run by hand, the program says what it is and exits with status 2. With --version it
// prints that, and with --listen PATH it waits on a Unix socket for a host to attach.
func (o Options) Main(services ...*rpc.Service) {
	o.Version = cmp.Or(o.Version, buildVersion())
	err := o.run(services)
	switch {
	case errors.Is(err, transport.ErrNoHost) && slices.Contains(os.Args[1:], "--version"):
		fmt.Println(programName(), cmp.Or(o.Version, "(no version)"))
	case errors.Is(err, transport.ErrNoHost):
		fmt.Fprint(os.Stderr, o.usage(services))
		os.Exit(2)
	case err != nil:
		fmt.Fprintf(os.Stderr, "%s: %v\n", programName(), err)
		os.Exit(1)
	}
	os.Exit(0)
}

func (o Options) run(services []*rpc.Service) error {
	s, err := newSession(o, services)
	if err != nil {
		return err
	}
	t, memory, err := transport.Inherited()
	if path := listenPath(os.Args[1:]); path != "" && errors.Is(err, transport.ErrNoHost) {
		return o.listen(path, services)
	}
	if err != nil {
		return err
	}
	if slog.Default() == untouchedLogger {
		// The host filters by level.
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})))
	}
	// On Ctrl-C the host decides when we stop. Catching the signal, unlike
	// ignoring it, leaves it working in our children. SIGPIPE comes from logging
	// to a dead host, and must not cut the stop hook short.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	s.memory = memory
	mainSession.Store(s)
	return s.serve(ctx, t)
}

func listenPath(args []string) string {
	for i, arg := range args {
		if path, ok := strings.CutPrefix(arg, "--listen="); ok {
			return path
		}
		if arg == "--listen" && i+1 < len(args) {
			return args[i+1]
		}
	}
	return ""
}

func programName() string { return strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") }

func buildVersion() string {
	build, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	if version := build.Main.Version; version != "" && version != "(devel)" {
		return strings.TrimPrefix(version, "v")
	}
	for _, setting := range build.Settings {
		if setting.Key == "vcs.revision" {
			return fmt.Sprintf("%.12s", setting.Value)
		}
	}
	return ""
}

// usage speaks first to an application's user, who has no pluginart command.
func (o Options) usage(services []*rpc.Service) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s is a pluginart plugin: the application that it extends starts it.\n", strings.TrimSpace(programName()+" "+o.Version))
	b.WriteString("To use it, install it as that application's manual says. It serves\n")
	for _, s := range services {
		fmt.Fprintf(&b, "  %s  (%s)\n", s.Info().Name, s.Info().Contract.Hash)
	}
	fmt.Fprintf(&b, "\nIts author can debug it with:  %s --listen SOCKET\n", os.Args[0])
	b.WriteString("\nIf a host did start it, a launcher in between dropped PLUGINART_TRANSPORT from the environment: " +
		"start the program directly, or have the launcher pass that variable on.\n")
	return b.String()
}
