package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Offer the manifest's plugins to other processes and machines",
		Long: `Serve starts and supervises the manifest's plugins for other hosts.

With --listen, hosts reach it through the key address of their manifests. Beyond
loopback and Unix sockets it needs certificates, or --plaintext. On SIGTERM or
Ctrl-C it lets open calls finish and exits. On SIGHUP it reloads changed plugins,
and starts failed ones again.

Without --listen it serves the process that started it, over the connection in
PLUGINART_TRANSPORT. Python and TypeScript hosts use that form.`,
		Example: `  pluginart serve --listen 127.0.0.1:7443
  pluginart serve --listen :7443 --cert server.pem --key server.key --client-ca ca.pem --admin :9090`,
		Args: arguments(0, 0),
	}
	find, verbose := manifestFlag(cmd), cmd.Flags().BoolP("verbose", "v", false, "also log at the debug level")
	format := choiceFlag(cmd, "log-format", "how to write the log", "text", "json")
	bare := cmd.Flags().Bool("no-manifest", false, "take the plugins from the host that started this command")
	options, listenOnly := listenFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		listens := cmd.Flags().Changed("listen")
		if name := listenOnly(); name != "" && !listens {
			return usagef("--%s needs --listen", name)
		}
		if *bare && (listens || cmd.Flags().Changed("manifest")) {
			return usagef("--no-manifest goes with neither --listen nor --manifest")
		}
		path, err := find()
		if *bare {
			path = ""
		} else if err != nil {
			return err
		}
		logging := new(slog.HandlerOptions)
		if *verbose || *format == "json" && !listens { // A parent filters for itself.
			logging.Level = slog.LevelDebug
		}
		options.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), logging))
		if *format == "json" {
			options.Logger = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), logging))
		}
		outliveReaders()
		if listens {
			return serveListening(cmd.Context(), path, *options)
		}
		return serveParent(cmd.Context(), path, options.Logger)
	}
	return cmd
}

// listenFlags adds the flags of the listening form. Given returns one that the user set, or "".
func listenFlags(cmd *cobra.Command) (o *server.Options, given func() string) {
	o, f := new(server.Options), pflag.NewFlagSet("listen", pflag.ContinueOnError)
	f.StringVar(&o.Address, "listen", "", "the `ADDRESS` for hosts: HOST:PORT or unix:PATH")
	f.StringVar(&o.Cert, "cert", "", "the server's certificate, a PEM `FILE`")
	f.StringVar(&o.Key, "key", "", "the certificate's key, a PEM `FILE`")
	f.StringVar(&o.ClientCA, "client-ca", "", "the authorities whose clients are accepted, a PEM `FILE`")
	f.BoolVar(&o.Plaintext, "plaintext", false, "go without TLS although other machines can connect")
	f.StringVar(&o.AdminAddress, "admin", "", "the `ADDRESS` for /livez, /readyz and /metrics, over plain HTTP")
	f.IntVar(&o.MaxHandshakes, "max-handshakes", server.DefaultMaxHandshakes, "how many connections may be in their handshake at once")
	f.DurationVar(&o.HandshakeTimeout, "handshake-timeout", server.DefaultHandshakeTimeout, "how long a handshake may take")
	f.DurationVar(&o.SilenceTimeout, "silence-timeout", server.DefaultSilenceTimeout, "how long a host may leave pings unanswered")
	f.DurationVar(&o.DrainDelay, "drain-delay", 0, "how long to go on serving, but not ready, after SIGTERM")
	f.DurationVar(&o.DrainTimeout, "drain-timeout", server.DefaultDrainTimeout, "how long open calls then have to finish")
	cmd.Flags().AddFlagSet(f)
	return o, func() (name string) {
		f.VisitAll(func(flag *pflag.Flag) {
			if flag.Changed {
				name = flag.Name
			}
		})
		return name
	}
}

// hangups returns the SIGHUPs from now on, which then no longer end the process.
func hangups() <-chan os.Signal {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	return signals
}

func serveListening(ctx context.Context, path string, options server.Options) error {
	s, err := server.Listen(path, options, host.ReloadOn(hangups()))
	if errors.Is(err, server.ErrOptions) {
		return usageError{err}
	} else if err != nil {
		return err
	}
	if err = s.Serve(ctx); err != nil && ctx.Err() != nil { // Run would only say "interrupted".
		options.Logger.Error("the stop was not clean", "error", err)
		return errReported
	}
	return err
}

func serveParent(ctx context.Context, path string, logger *slog.Logger) error {
	// Ctrl-C reaches the parent too, which decides when we stop.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	ctx, stop := signal.NotifyContext(context.WithoutCancel(ctx), syscall.SIGTERM)
	defer stop()
	err := server.ServeParent(ctx, path, host.WithLogger(logger), host.ReloadOn(hangups()))
	if errors.Is(err, server.ErrNoParent) {
		return usagef("add --listen ADDRESS; without it, a host must start this command (%v)", err)
	}
	return err
}
