package server

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
)

// adminTimeout bounds reading a request, writing its answer, and the wait for the next.
const adminTimeout = 5 * time.Second

// serveAdmin answers probes and scrapes until stop is called.
func (s *Server) serveAdmin() (stop func()) {
	if s.admin == nil {
		return func() {}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /livez", probe(s.notLive))
	mux.Handle("GET /readyz", probe(s.notReady))
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		s.writeMetrics(w)
	})
	web := &http.Server{
		Handler: mux, ReadTimeout: adminTimeout, WriteTimeout: adminTimeout, MaxHeaderBytes: 8 << 10,
		ErrorLog: slog.NewLogLogger(s.options.Logger.Handler(), slog.LevelWarn),
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := web.Serve(s.admin); !errors.Is(err, http.ErrServerClosed) {
			s.options.Logger.Error("probes and metrics have stopped", "error", err)
		}
	}()
	return func() {
		_ = web.Close() // Only the listener can fail it, and that is no longer needed.
		<-done
	}
}

// probe answers 503 with the problem, if there is one. Anyone may ask, so problems
// name a plugin and its state, and never what it printed.
func probe(problem func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := problem(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n") // The prober has left.
	}
}

// statuses is empty until the plugins are up.
func (s *Server) statuses() (statuses []host.Status) {
	if h := s.host.Load(); h != nil {
		for _, p := range h.Plugins() {
			statuses = append(statuses, p.Status())
		}
	}
	return statuses
}

func (s *Server) needs(plugin string) bool { return !s.host.Load().Plugin(plugin).Spec().Optional }

// notLive reports what only a reload or a restart of the server would mend.
func (s *Server) notLive() error {
	for _, status := range s.statuses() {
		if status.State == host.StateFailed && s.needs(status.Name) {
			return fmt.Errorf("plugin %s has failed", status.Name)
		}
	}
	return nil
}

func (s *Server) notReady() error {
	switch {
	case s.stopping.Load():
		return errors.New("draining")
	case s.host.Load() == nil:
		return errors.New("starting")
	}
	for _, status := range s.statuses() {
		if (status.State == host.StateRestarting || status.State == host.StateFailed) && s.needs(status.Name) {
			return fmt.Errorf("plugin %s is %s", status.Name, status.State)
		}
	}
	return nil
}
