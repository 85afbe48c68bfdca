package telemetry_test

import (
	"context"
	"fmt"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/telemetry"
)

// A call has a span on each side. Here both are in one process.
func Example() {
	spans := tracetest.NewSpanRecorder()
	t := telemetry.Options{TracerProvider: sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans))}
	conn := rpc.Intercept(kv.NewStoreService(kv.UnimplementedStoreHandler{}), t.Client(), t.Server())

	_, err := kv.NewStoreClient(conn).Get(context.Background(), &kv.Key{Key: "colour"})
	fmt.Println(rpc.CodeOf(err))
	for _, span := range spans.Ended() {
		fmt.Println(span.SpanKind(), span.Name(), span.Status().Code)
	}
	// Output:
	// unimplemented
	// server kv.Store/Get Error
	// client kv.Store/Get Error
}
