package telemetry_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/runtime/telemetry"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestACallToARemotePluginNamesItsServer(t *testing.T) {
	must := (&rig{t: t}).must
	self, err := os.Executable()
	must(err)
	manifest := filepath.Join(t.TempDir(), "pluginart.toml")
	must(os.WriteFile(manifest, fmt.Appendf(nil, "version = 1\n[[plugins]]\nname = 'p'\npath = %q\nenv = { PLUGIN = 'p' }\nstartup_timeout = '2m'", self), 0o644))
	s, err := server.Listen(manifest, server.Options{Address: "127.0.0.1:0"})
	must(err)
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error, 1)
	go func() { served <- s.Serve(ctx) }()
	defer func() { stop(); must(<-served) }()

	spans := tracetest.NewSpanRecorder()
	o := telemetry.Options{TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans))}
	h, err := host.New(ctx, []host.Spec{{Name: "p", Remote: &host.Remote{Addresses: []string{s.Address()}}}}, host.WithClientInterceptors(o.Client()))
	must(err)
	defer func() { must(h.Close()) }()
	_, err = testapi.NewTestClient(h.Plugin("p")).Do(ctx, &msg{})
	must(err)

	set := attribute.NewSet(spans.Ended()[0].Attributes()...)
	address, _ := set.Value("server.address")
	port, _ := set.Value("server.port")
	if got := fmt.Sprint(address.AsString(), ":", port.AsInt64()); got != s.Address() {
		t.Errorf("the span names %s, not %s", got, s.Address())
	}
}
