package server

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// buckets are the upper bounds of the histogram of durations, in seconds.
var buckets = [...]float64{.00001, .0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

var epoch = time.Now()

// meter counts one plugin's clients and calls. Its series are fixed, whatever clients send.
type meter struct {
	clients, inFlight atomic.Int64
	byCode            [rpc.ConfigExpired + 1]atomic.Int64
	byBucket          [len(buckets) + 1]atomic.Int64
	nanoseconds       atomic.Int64
}

func (m *meter) begin() time.Duration {
	m.inFlight.Add(1)
	return time.Since(epoch)
}

func (m *meter) end(began time.Duration, code rpc.Code) {
	took := time.Since(epoch) - began
	if code >= rpc.Code(len(m.byCode)) {
		code = rpc.Unknown
	}
	bucket, _ := slices.BinarySearch(buckets[:], took.Seconds())
	m.inFlight.Add(-1)
	m.byCode[code].Add(1)
	m.byBucket[bucket].Add(1)
	m.nanoseconds.Add(int64(took))
}

// exposition writes Prometheus's text format. Its label values are plugin names and
// codes, which need no escaping.
type exposition struct {
	w    io.Writer
	name string
}

func (e *exposition) family(name, kind, help string) {
	e.name = "pluginart_" + name
	_, _ = fmt.Fprintf(e.w, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", e.name, help, kind) // The scraper has left.
}

func (e *exposition) sample(suffix string, value any) {
	_, _ = fmt.Fprintf(e.w, "%s%s %v\n", e.name, suffix, value)
}

func (s *Server) writeMetrics(w io.Writer) {
	e := &exposition{w: w}
	e.family("ready", "gauge", "1 while /readyz succeeds.")
	e.sample("", oneIf(s.notReady() == nil))
	e.family("handshakes", "gauge", "Connections whose handshakes are under way.")
	e.sample("", len(s.lobby.seats))
	e.family("refused_connections_total", "counter", "Handshakes that failed.")
	e.sample("", s.refusals.total.Load())
	if s.credentials != nil {
		_ = s.refreshCredentials() // They have been good once, so it cannot fail.
		e.family("certificate_expiry_timestamp_seconds", "gauge", "When the server's certificate ends.")
		e.sample("", s.credentials.Expiry().Unix())
	}

	statuses := map[string]host.Status{}
	for _, status := range s.statuses() {
		statuses[status.Name] = status
	}
	offers := s.offers.snapshot()
	names := slices.Sorted(maps.Keys(offers))
	each := func(name, kind, help string, value func(*offer, host.Status) int64) {
		e.family(name, kind, help)
		for _, plugin := range names {
			e.sample(fmt.Sprintf("{plugin=%q}", plugin), value(offers[plugin], statuses[plugin]))
		}
	}
	each("plugin_up", "gauge", "1 while the plugin has a process that takes calls.",
		func(_ *offer, status host.Status) int64 { return oneIf(status.State == host.StateReady) })
	each("plugin_restarts_total", "counter", "Launches that followed a failure.",
		func(_ *offer, status host.Status) int64 { return int64(status.Restarts) })
	each("connections", "gauge", "Hosts that are connected.", func(o *offer, _ host.Status) int64 { return o.clients.Load() })
	each("calls_in_flight", "gauge", "Calls that are open.", func(o *offer, _ host.Status) int64 { return o.inFlight.Load() })

	e.family("calls_total", "counter", "Calls that have ended, by outcome.")
	for _, plugin := range names {
		for code := range rpc.Code(len(meter{}.byCode)) {
			if n := offers[plugin].byCode[code].Load(); n > 0 || code == rpc.OK {
				e.sample(fmt.Sprintf("{plugin=%q,code=%q}", plugin, code), n)
			}
		}
	}
	e.family("call_duration_seconds", "histogram", "How long calls took in the server.")
	for _, plugin := range names {
		offers[plugin].writeDurations(e, plugin)
	}
}

func (m *meter) writeDurations(e *exposition, plugin string) {
	var count int64
	for i := range m.byBucket {
		bound := "+Inf"
		if i < len(buckets) {
			bound = fmt.Sprint(buckets[i])
		}
		count += m.byBucket[i].Load()
		e.sample(fmt.Sprintf("_bucket{plugin=%q,le=%q}", plugin, bound), count)
	}
	e.sample(fmt.Sprintf("_sum{plugin=%q}", plugin), time.Duration(m.nanoseconds.Load()).Seconds())
	e.sample(fmt.Sprintf("_count{plugin=%q}", plugin), count)
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
