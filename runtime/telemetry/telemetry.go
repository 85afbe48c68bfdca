// Package telemetry traces and measures calls with OpenTelemetry. It is a pair of
// interceptors, and only programs that import it link OpenTelemetry.
//
//	t := telemetry.Options{}
//	host.Open(ctx, path, host.WithClientInterceptors(t.Client()), host.WithServiceInterceptors(t.Server()))
//	plugin.Options{ServiceInterceptors: []rpc.Interceptor{t.Server()}, ClientInterceptors: []rpc.Interceptor{t.Client()}}
package telemetry

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	scopeName = "github.com/pluginart/pluginart/runtime/telemetry"
	system    = "pluginart"

	systemKey   = attribute.Key("rpc.system.name")
	methodKey   = attribute.Key("rpc.method")
	originalKey = attribute.Key("rpc.method_original")
	statusKey   = attribute.Key("rpc.status_code")
	errorKey    = attribute.Key("error.type")
	addressKey  = attribute.Key("server.address")
	portKey     = attribute.Key("server.port")
	pluginKey   = attribute.Key("pluginart.plugin")

	// other stands for names and codes that a peer could make up without end.
	other = "_OTHER"
)

// buckets begin far below the usual ones, as a local call takes microseconds.
var buckets = []float64{5e-6, 1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

// Options say where telemetry goes. The zero value uses the global providers.
type Options struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider
	// Propagator carries the trace in a call's metadata. The default is W3C Trace
	// Context and Baggage, not the global one, which does nothing until it is set.
	Propagator propagation.TextMapPropagator
}

// sentKey holds the span of the latest call that left this process with the context.
type sentKey struct{}

// Client returns the interceptor for the side that makes calls.
func (o Options) Client() rpc.Interceptor {
	r := o.recorder("client", trace.SpanKindClient)
	send := func(ctx context.Context) context.Context {
		carrier := propagation.MapCarrier{}
		r.propagator.Inject(ctx, carrier)
		for key, value := range carrier {
			ctx = rpc.WithMetadata(ctx, key, value)
		}
		return context.WithValue(ctx, sentKey{}, trace.SpanContextFromContext(ctx))
	}
	return func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		// A call that a host passes on has the context of the call that caused it.
		// Its true parent is then a span of the plugin between, which its metadata names.
		sent, _ := ctx.Value(sentKey{}).(trace.SpanContext)
		if trace.SpanContextFromContext(ctx).Equal(sent) {
			ctx = r.extract(ctx)
		}
		return r.record(ctx, call, func(ctx context.Context) error { return next.Invoke(send(ctx), call) })
	}
}

// Server returns the interceptor for the side that serves calls.
func (o Options) Server() rpc.Interceptor {
	r := o.recorder("server", trace.SpanKindServer)
	return func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		return r.record(r.extract(ctx), call, func(ctx context.Context) error { return next.Invoke(ctx, call) })
	}
}

// recorder makes one side's spans and measurements.
type recorder struct {
	kind       trace.SpanKind
	tracer     trace.Tracer
	propagator propagation.TextMapPropagator
	duration   metric.Float64Histogram
	active     metric.Int64UpDownCounter
}

func (o Options) recorder(side string, kind trace.SpanKind) *recorder {
	if o.TracerProvider == nil {
		o.TracerProvider = otel.GetTracerProvider()
	}
	if o.MeterProvider == nil {
		o.MeterProvider = otel.GetMeterProvider()
	}
	if o.Propagator == nil {
		o.Propagator = propagation.NewCompositeTextMapPropagator(propagation.TraceContext{}, propagation.Baggage{})
	}
	meter := o.MeterProvider.Meter(scopeName)
	duration, durationErr := meter.Float64Histogram("rpc."+side+".call.duration", metric.WithUnit("s"),
		metric.WithDescription("The time from the start of a call to its end."), metric.WithExplicitBucketBoundaries(buckets...))
	active, activeErr := meter.Int64UpDownCounter("pluginart."+side+".active_calls", metric.WithUnit("{call}"),
		metric.WithDescription("The calls that have begun and not ended."))
	if err := errors.Join(durationErr, activeErr); err != nil {
		otel.Handle(err) // The instruments work all the same.
	}
	return &recorder{kind, o.TracerProvider.Tracer(scopeName), o.Propagator, duration, active}
}

func (r *recorder) extract(ctx context.Context) context.Context {
	return r.propagator.Extract(ctx, propagation.MapCarrier(rpc.Metadata(ctx)))
}

var errPanic = rpc.Errorf(rpc.Internal, "the call panicked")

func (r *recorder) record(ctx context.Context, call *rpc.Call, invoke func(context.Context) error) error {
	start, method := time.Now(), strings.ToValidUTF8(call.Method.String(), "\uFFFD")
	common := []attribute.KeyValue{systemKey.String(system)}
	if call.Plugin != "" {
		common = append(common, pluginKey.String(call.Plugin))
	}
	ctx, span := r.tracer.Start(ctx, method, trace.WithSpanKind(r.kind), trace.WithAttributes(common...), trace.WithAttributes(methodKey.String(method)))
	counted := metric.WithAttributes(common...)
	r.active.Add(ctx, 1, counted)
	stopped := watchReader(call)
	var address atomic.Pointer[string]
	if r.kind == trace.SpanKindClient {
		ctx = context.WithValue(ctx, scope.AddressKey{}, func(tried string) { address.Store(&tried) })
	}
	var err error = errPanic
	defer func() {
		failure := rpc.AsError(err)
		if failure != nil && stopped.Load() {
			failure = rpc.Errorf(rpc.Canceled, "the reader stopped")
		}
		if failure != nil && !failure.FromHandler && (failure.Code == rpc.Unimplemented || failure.Code == rpc.ContractMismatch) {
			span.SetName(system)
			span.SetAttributes(methodKey.String(other), originalKey.String(method))
			method = other
		}
		server := serverOf(address.Load())
		span.SetAttributes(server...)
		outcome := append(conclude(span, failure), server...)
		r.active.Add(ctx, -1, counted)
		r.duration.Record(ctx, time.Since(start).Seconds(), metric.WithAttributes(append(append(outcome, methodKey.String(method)), common...)...))
	}()
	err = invoke(ctx)
	return err
}

// serverOf returns the attributes of a remote plugin's address, which is nil for a local one.
func serverOf(address *string) []attribute.KeyValue {
	if address == nil {
		return nil
	}
	if path, ok := strings.CutPrefix(*address, "unix:"); ok {
		return []attribute.KeyValue{addressKey.String(path)}
	}
	name, digits, _ := net.SplitHostPort(*address) // The host has checked it.
	attributes := []attribute.KeyValue{addressKey.String(name)}
	if port, err := strconv.Atoi(digits); err == nil {
		attributes = append(attributes, portKey.Int(port))
	}
	return attributes
}

// watchReader notes whether the reader of a stream leaves its loop, which ends
// the call with an error that has no code and is no failure.
func watchReader(call *rpc.Call) *atomic.Bool {
	stopped := new(atomic.Bool)
	if reply := call.Reply; call.Method.ServerStreams {
		call.Reply = func(item []byte) error {
			err := reply(item)
			stopped.Store(rpc.CodeOf(err) == rpc.Unknown)
			return err
		}
	}
	return stopped
}

// conclude ends the span, and returns the attributes of its outcome.
func conclude(span trace.Span, failure *rpc.Error) []attribute.KeyValue {
	defer span.End()
	status := rpc.OK.String()
	if failure != nil {
		if status = failure.Code.String(); failure.Code > rpc.ConfigExpired {
			status = other
		}
	}
	outcome := []attribute.KeyValue{statusKey.String(status)}
	if failure != nil && failure.Code != rpc.Canceled {
		outcome = append(outcome, errorKey.String(status))
		span.SetStatus(codes.Error, strings.ToValidUTF8(failure.Message, "\uFFFD"))
	}
	span.SetAttributes(outcome...)
	return outcome
}
