package telemetry_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/baggage"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/telemetry"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

// The test binary is also the plugins. SPANS names the file for their spans; one
// that has none does not use the package.
func TestMain(m *testing.M) {
	name := os.Getenv("PLUGIN")
	if name == "" {
		os.Exit(m.Run())
	}
	var options plugin.Options
	if path := os.Getenv("SPANS"); path != "" {
		provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(spanFile{path, name}))
		t := telemetry.Options{TracerProvider: provider}
		options = plugin.Options{ServiceInterceptors: []rpc.Interceptor{t.Server()}, ClientInterceptors: []rpc.Interceptor{t.Client()}, OnStop: provider.Shutdown}
	}
	options.Main(testapi.NewTestService(relay{}))
}

// relay takes a request's text as the places to pass it through.
type relay struct {
	testapi.UnimplementedTestHandler
}

func (relay) Do(ctx context.Context, req *msg) (*msg, error) {
	switch next, rest, _ := strings.Cut(req.Text, " "); next {
	case "":
		return &msg{Text: baggage.FromContext(ctx).String()}, nil
	case "fail":
		return nil, rpc.Errorf(rpc.NotFound, "no \xff such thing")
	case "invent":
		return nil, rpc.Errorf(900, "a code of its own")
	case "panic":
		panic("asked to")
	case "host":
		return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{Text: rest})
	default:
		return testapi.NewTestClient(plugin.Peer(ctx, next)).Do(ctx, &msg{Text: rest})
	}
}

func (r relay) Memo(ctx context.Context, req *msg) (*msg, error) { return r.Do(ctx, req) }

func (relay) Down(_ context.Context, _ *msg, send func(*msg) error) (err error) {
	for err == nil {
		err = send(&msg{Data: make([]byte, 64<<10)})
	}
	return err
}

// back is the host's service, which passes calls to the plugin "p".
type back struct {
	testapi.UnimplementedBackHandler
	rig *rig
}

func (b back) Do(ctx context.Context, req *msg) (*msg, error) { return b.rig.client.Do(ctx, req) }

type span struct{ Trace, ID, Parent, Text string }

// spanFile appends spans to a file that several processes share.
type spanFile struct{ path, process string }

func (f spanFile) Shutdown(context.Context) error { return nil }

func (f spanFile) ExportSpans(_ context.Context, spans []sdktrace.ReadOnlySpan) error {
	file, err := os.OpenFile(f.path, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	for _, s := range spans {
		keys := []attribute.Key{"pluginart.plugin", "rpc.status_code"}
		if s.Name() == "pluginart" {
			keys = append(keys, "rpc.method", "rpc.method_original")
		}
		text := fmt.Sprint(f.process, " ", s.SpanKind(), " ", s.Name(), " ", values(attribute.NewSet(s.Attributes()...), keys...))
		if s.Status().Code == codes.Error {
			description, _, _ := strings.Cut(s.Status().Description, "\n")
			text += " ! " + description
		}
		err = errors.Join(err, json.NewEncoder(file).Encode(span{s.SpanContext().TraceID().String(), s.SpanContext().SpanID().String(), s.Parent().SpanID().String(), text}))
	}
	return errors.Join(err, file.Close())
}

func values(set attribute.Set, keys ...attribute.Key) (list []string) {
	for _, key := range keys {
		if value, ok := set.Value(key); ok {
			list = append(list, value.AsString())
		}
	}
	return list
}

// rig is a host with the traced plugins "p" and "q", and the untraced "plain".
type rig struct {
	t       *testing.T
	ctx     context.Context
	host    *host.Host
	client  *testapi.TestClient
	spans   string
	traces  *sdktrace.TracerProvider
	metrics *sdkmetric.ManualReader
}

func start(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	r := &rig{t: t, ctx: ctx, spans: filepath.Join(t.TempDir(), "spans"), metrics: sdkmetric.NewManualReader()}
	self, err := os.Executable()
	r.must(err)
	var specs []host.Spec
	names := []string{"p", "q", "plain"}
	for _, name := range names {
		env := map[string]string{"PLUGIN": name, "GORACE": "atexit_sleep_ms=0"}
		if name != "plain" {
			env["SPANS"] = r.spans
		}
		specs = append(specs, host.Spec{Name: name, Path: self, Env: env, Calls: names, Lazy: true, StartupTimeout: time.Minute, ShutdownTimeout: time.Minute})
	}
	r.traces = sdktrace.NewTracerProvider(sdktrace.WithSyncer(spanFile{r.spans, "host"}))
	o := telemetry.Options{TracerProvider: r.traces, MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.metrics))}
	r.host, err = host.New(ctx, specs, host.WithServices(testapi.NewBackService(back{rig: r})), host.WithClientInterceptors(o.Client()), host.WithServiceInterceptors(o.Server()))
	r.must(err)
	t.Cleanup(func() { r.must(r.host.Close()) })
	r.client = testapi.NewTestClient(r.host.Plugin("p"))
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) want(got []string, want string) {
	r.t.Helper()
	if text := "\n" + strings.Join(got, "\n"); text != want {
		r.t.Errorf("got:%s\nwant:%s", text, want)
	}
}

// trees stops the plugins, and returns every span below its parent.
func (r *rig) trees() (lines []string) {
	r.must(r.host.Close())
	file, err := os.Open(r.spans)
	r.must(err)
	defer func() { r.must(file.Close()) }()
	var spans []span
	for decoder := json.NewDecoder(file); ; {
		var s span
		if err = decoder.Decode(&s); errors.Is(err, io.EOF) {
			break
		}
		r.must(err)
		spans = append(spans, s)
	}
	var add func(parent span, indent string)
	add = func(parent span, indent string) {
		for _, s := range spans {
			if s.Parent == parent.ID && (indent == "" || s.Trace == parent.Trace) {
				lines = append(lines, indent+s.Text)
				add(s, indent+" ")
			}
		}
	}
	if add(span{ID: "0000000000000000"}, ""); len(lines) != len(spans) {
		r.t.Errorf("some spans have no parent: %v", spans)
	}
	return lines
}

func (r *rig) measurements() (lines []string) {
	var data metricdata.ResourceMetrics
	r.must(r.metrics.Collect(r.ctx, &data))
	for _, m := range data.ScopeMetrics[0].Metrics {
		switch points := m.Data.(type) {
		case metricdata.Histogram[float64]:
			for _, p := range points.DataPoints {
				if p.Sum <= 0 {
					r.t.Errorf("%s took no time", m.Name)
				}
				lines = append(lines, fmt.Sprint(m.Name, " ", values(p.Attributes, "pluginart.plugin", "rpc.method", "rpc.status_code", "error.type"), " ", p.Count))
			}
		case metricdata.Sum[int64]:
			for _, p := range points.DataPoints {
				lines = append(lines, fmt.Sprint(m.Name, " ", values(p.Attributes, "pluginart.plugin"), " ", p.Value))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func TestOneTraceAndItsBaggageFollowACallThroughPeersAndCallbacks(t *testing.T) {
	r := start(t)
	bag, err := baggage.Parse("user=ada")
	r.must(err)
	ctx, root := r.traces.Tracer("test").Start(baggage.ContextWithBaggage(r.ctx, bag), "request")
	res, err := r.client.Do(ctx, &msg{Text: "q host"})
	r.must(err)
	root.End()
	r.want([]string{res.Text}, "\nuser=ada")
	r.want(r.trees(), `
host internal request []
 host client testapi.Test/Do [p ok]
  p server testapi.Test/Do [p ok]
   p client testapi.Test/Do [q ok]
    host client testapi.Test/Do [q ok]
     q server testapi.Test/Do [q ok]
      q client testapi.Back/Do [ok]
       host server testapi.Back/Do [ok]
        host client testapi.Test/Do [p ok]
         p server testapi.Test/Do [p ok]`)
}

func TestATracePassesThroughAPluginThatHasNoTelemetry(t *testing.T) {
	r := start(t)
	_, err := testapi.NewTestClient(r.host.Plugin("plain")).Do(r.ctx, &msg{Text: "q"})
	r.must(err)
	r.want(r.trees(), `
host client testapi.Test/Do [plain ok]
 host client testapi.Test/Do [q ok]
  q server testapi.Test/Do [q ok]`)
}

func TestSpansShowFailuresCacheHitsAndReadersThatLeave(t *testing.T) {
	r := start(t)
	for _, text := range []string{"fail", "panic", "", ""} {
		_, _ = r.client.Memo(r.ctx, &msg{Text: text})
	}
	for _, err := range r.client.Down(r.ctx, &msg{}) {
		r.must(err)
		break
	}
	r.want(r.trees(), `
host client testapi.Test/Memo [p not_found] ! no � such thing
 p server testapi.Test/Memo [p not_found] ! no � such thing
host client testapi.Test/Memo [p internal] ! the handler panicked: asked to
 p server testapi.Test/Memo [p internal] ! the call panicked
host client testapi.Test/Memo [p ok]
 p server testapi.Test/Memo [p ok]
host client testapi.Test/Memo [p ok]
host client testapi.Test/Down [p canceled]
 p server testapi.Test/Down [p canceled]`)
}

func TestASpanDoesNotTakeAnUnknownMethodsName(t *testing.T) {
	r := start(t)
	_, _ = rpc.CallUnary[msg](r.ctx, r.host.Plugin("plain"), &rpc.Method{Service: testapi.TestInfo, Name: "MadeUp"}, &msg{})
	got, _, _ := strings.Cut(r.trees()[0], " !")
	r.want([]string{got}, "\nhost client pluginart [plain unimplemented _OTHER testapi.Test/MadeUp]")
}

func TestMetricsCountCallsByOutcomeUnderBoundedNames(t *testing.T) {
	r := start(t)
	for _, text := range []string{"", "host", "fail", "invent"} {
		_, _ = r.client.Do(r.ctx, &msg{Text: text})
	}
	for _, name := range []string{"MadeUp1", "MadeUp2"} {
		_, _ = rpc.CallUnary[msg](r.ctx, r.host.Plugin("p"), &rpc.Method{Service: testapi.TestInfo, Name: name}, &msg{})
	}
	for _, err := range r.client.Down(r.ctx, &msg{}) {
		r.must(err)
		r.want(r.measurements(), `
pluginart.client.active_calls [p] 1
pluginart.server.active_calls [] 0
rpc.client.call.duration [p _OTHER unimplemented unimplemented] 2
rpc.client.call.duration [p testapi.Test/Do _OTHER _OTHER] 1
rpc.client.call.duration [p testapi.Test/Do not_found not_found] 1
rpc.client.call.duration [p testapi.Test/Do ok] 3
rpc.server.call.duration [testapi.Back/Do ok] 1`)
		break
	}
	r.want(r.measurements()[:1], "\npluginart.client.active_calls [p] 0")
}
