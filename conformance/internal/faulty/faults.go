package main

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	bothStream = wire.ClientStreams | wire.ServerStreams
	futureKind = 200
)

type fault struct {
	breaks string // the rules, by id
	apply  func(*relay)
}

var faults = map[string]fault{
	"other-descriptor": {"handshake/hello", func(r *relay) {
		r.up.editHello(func(h *wire.Hello) {
			h.Contracts[api.ContractHash] = strings.ReplaceAll(h.Contracts[api.ContractHash], "float64", "float32")
		})
	}},
	"hello-in-one-frame": {"handshake/lenient", func(r *relay) { r.down.crashOn(wire.KindHello, flagged(wire.More)) }},
	"any-version":        {"handshake/version", func(r *relay) { r.anyVersion = true }},
	"succeeds-by-hand":   {"start/by-hand", exitsWith(2, 0)},
	"no-start-hook": {"start/hook", func(r *relay) {
		r.down.editCall(func(c *call) {
			if c.method == "$start" {
				c.service, c.method = api.SubjectInfo.Name, "$has"
			}
		})
	}},
	"keeps-variable": {"start/environment", func(r *relay) {
		report := new(api.Report)
		r.up.editMessage("Inspect", report, func() { report.SeesTransport = true })
	}},
	"dies-of-sigint": {"start/interrupt", func(r *relay) { r.fatalSignals[os.Interrupt] = true }},
	"prints-into-frames": {"output/print", func(r *relay) {
		r.up.on(wire.KindData, func(f *frame) {
			if f.call.method == "Print" {
				_, err := io.WriteString(r.up.to, "a stray line\n")
				check(err)
			}
		})
	}},
	"loses-output": {"output/print output/record", func(r *relay) {
		r.down.on(wire.KindData, func(f *frame) {
			if f.call.method == "Print" || f.call.method == "Log" {
				f.Payload = []byte{8, 0, 0, 0, 4, 0, 4, 0, 4, 0, 0, 0} // A table with no fields.
			}
		})
	}},
	"own-log-levels": {"output/record", func(r *relay) {
		r.plugin.Stderr = writerFunc(func(b []byte) (int, error) {
			_, _ = os.Stderr.Write(bytes.ReplaceAll(b, []byte("WARN"), []byte("warning"))) // The host may be gone.
			return len(b), nil
		})
	}},

	"no-short-reads": {"frames/bytewise", func(r *relay) {
		r.wrapHost = func(host io.Reader) io.Reader {
			short := 0
			return readerFunc(func(b []byte) (int, error) {
				n, err := host.Read(b)
				if n < wire.HeaderSize && n > 0 {
					short++
				} else {
					short = 0
				}
				if short == 3 {
					crash()
				}
				return n, err
			})
		}
	}},
	"rounds-reals": {"frames/together", func(r *relay) {
		r.up.on(wire.KindData, func(f *frame) {
			f.Payload = bytes.ReplaceAll(f.Payload, []byte("\x9a\x99\x99\x99\x99\x99\xb9\x3f"), []byte("\x00\x00\x00\xa0\x99\x99\xb9\x3f"))
		})
	}},
	"one-message-at-a-time": {"frames/interleaved", func(r *relay) {
		var unfinished uint64
		r.down.crashOn(wire.KindData, func(f *frame) bool {
			crossed := unfinished != 0 && unfinished != f.ID
			unfinished = f.ID * uint64(f.Flags&wire.More)
			return crossed
		})
	}},
	"strict-flags": {"frames/unknown-flags", func(r *relay) { r.down.crashOn(wire.KindData, flagged(0x40)) }},
	"strict-fields": {"frames/unknown-field", func(r *relay) {
		// It goes first, because other faults write the fields anew.
		r.down.hooks = slices.Insert(r.down.hooks, 0, func(f *frame) {
			if f.Kind == wire.KindCall && f.Payload[0] > 8 {
				crash()
			}
		})
	}},
	"skips-nothing": {"frames/skippable", func(r *relay) { r.down.on(futureKind, func(f *frame) { f.Flags = 0 }) }},
	"no-late-frames": {"frames/late", func(r *relay) {
		r.down.crashOn(wire.KindCancel, func(f *frame) bool { return f.call.over })
	}},
	"short-ids": {"frames/ids", func(r *relay) { r.up.on(wire.KindData, func(f *frame) { f.ID = uint64(uint32(f.ID)) }) }},

	"no-lone-calls": {"calls/echo", func(r *relay) { r.down.crashOn(wire.KindCall, flagged(wire.Alone)) }},
	"one-chat-at-a-time": {"calls/concurrent", func(r *relay) {
		last := &call{over: true}
		r.down.crashOn(wire.KindCall, func(f *frame) (busy bool) {
			if f.call.method == "Chat" {
				busy, last = !last.over, f.call
			}
			return busy
		})
	}},
	"no-origins": {"calls/error calls/panic config/unknown limits/calls goodbye/sigterm", func(r *relay) {
		r.up.editResult(func(result *wire.Result) { result.Origin = 0 })
	}},
	"long-errors": {"calls/long-error", func(r *relay) {
		r.up.editResult(func(result *wire.Result) { result.Message += result.Message })
	}},
	"dies-of-a-panic": {"calls/panic", func(r *relay) {
		r.up.crashOn(wire.KindResult, func(f *frame) bool { return bytes.Contains(f.Payload, []byte("panicked")) })
	}},
	"not-found":       {"calls/unimplemented calls/has", recodes(rpc.Unimplemented, rpc.NotFound)},
	"vague-mismatch":  {"calls/shape", recodes(rpc.ContractMismatch, rpc.Internal)},
	"blames-itself":   {"calls/undecodable config/refused config/renewed", recodes(rpc.InvalidArgument, rpc.Internal)},
	"loses-metadata":  {"calls/metadata callbacks/context", func(r *relay) { r.down.editCall(func(c *call) { c.Metadata = nil }) }},
	"deaf-to-cancel":  {"cancel/handler streams/cancel streams/abandon callbacks/cancel", func(r *relay) { r.down.drop(wire.KindCancel, always) }},
	"loses-deadlines": {"deadline/visible deadline/handler streams/abandon callbacks/context", func(r *relay) { r.down.editCall(func(c *call) { c.TimeoutMicros = 0 }) }},
	"reverses-concerns": {"calls/concerns callbacks/concerns", func(r *relay) {
		r.up.editResult(func(result *wire.Result) { slices.Reverse(result.Concerns) })
	}},

	"counts-from-one": {"streams/server streams/error credit/oversize", func(r *relay) {
		reply := new(api.Message)
		r.up.editMessage("Count", reply, func() { reply.Number++ })
	}},
	"loses-requests": {"streams/client calls/panic", func(r *relay) {
		reply := new(api.Message)
		r.up.editMessage("Sum", reply, func() { reply.Text = reply.Text[:len(reply.Text)/2] })
	}},
	"half-duplex": {"streams/both streams/abandon calls/concurrent callbacks/stream goodbye/host goodbye/sigterm", func(r *relay) {
		r.up.drop(wire.KindData, func(f *frame) bool { return f.call.flags&bothStream == bothStream })
	}},
	"ends-abandoned-streams": {"streams/abandon", func(r *relay) {
		r.up.on(wire.KindCancel, func(f *frame) {
			if f.call.flags&wire.ClientStreams != 0 {
				f.Kind = wire.KindEnd
			}
		})
	}},
	"hides-stream-errors": {"streams/error", recodes(rpc.FailedPrecondition, rpc.OK)},
	"overspends":          {"credit/respected", func(r *relay) { r.down.editHello(func(h *wire.Hello) { h.Window += 200 }) }},
	"keeps-credit":        {"credit/returned", func(r *relay) { r.up.drop(wire.KindCredit, always) }},
	"allows-overruns":     {"credit/overrun", func(r *relay) { r.up.editHello(func(h *wire.Hello) { h.Window -= h.Window / 4 }) }},

	"names-no-parent":    {"callbacks/nested", func(r *relay) { r.up.editCall(func(c *call) { c.Parent = 0 }) }},
	"sends-no-contract":  {"callbacks/contract", func(r *relay) { r.up.drop(wire.KindContract, always) }},
	"ignores-errors":     {"callbacks/error", func(r *relay) { r.down.recode(rpc.AlreadyExists, rpc.OK) }},
	"vague-bad-reply":    {"callbacks/bad-reply", recodes(rpc.DataLoss, rpc.Unknown)},
	"ignores-the-parent": {"callbacks/parent", func(r *relay) { r.down.editCall(func(c *call) { c.Parent = 0 }) }},
	"names-no-peer":      {"callbacks/peer", func(r *relay) { r.up.editCall(func(c *call) { c.plugin = "" }) }},

	"short-tokens":     {"config/tokens", func(r *relay) { r.down.editCall(func(c *call) { c.Config = uint64(uint32(c.Config)) }) }},
	"ignores-lifetime": {"config/lifetime", func(r *relay) { r.down.editCall(func(c *call) { c.LifetimeMillis = 0 }) }},
	"fixed-default": {"config/default", func(r *relay) {
		r.down.editCall(func(c *call) {
			if c.method == "$configure" && c.Config == 0 {
				c.Config = 1000
			}
		})
	}},

	"damages-long-messages": {"large/call", func(r *relay) {
		r.up.on(wire.KindData, func(f *frame) {
			if f.Flags&wire.More != 0 {
				f.Payload[len(f.Payload)/2]++
			}
		})
	}},
	"loose-size-limit": {"limits/request limits/reply", func(r *relay) {
		extra := 0
		r.down.editHello(func(h *wire.Hello) { extra = 1000; h.MaxMessageBytes += extra })
		r.up.editHello(func(h *wire.Hello) { h.MaxMessageBytes -= extra })
	}},
	"loose-call-limit": {"limits/calls", func(r *relay) { r.up.editHello(func(h *wire.Hello) { h.MaxCalls -= 10 }) }},

	"allows-long-frames": {"abort/length", func(r *relay) {
		r.down.drop(futureKind, func(f *frame) bool { return len(f.Payload) > wire.MaxPayload })
	}},
	"skips-everything":  {"abort/kind", func(r *relay) { r.down.drop(futureKind, func(f *frame) bool { return len(f.Payload) == 0 }) }},
	"allows-bad-fields": {"abort/field", func(r *relay) { r.down.drop(wire.KindCall, func(f *frame) bool { return f.call.malformed }) }},
	"allows-more-hellos": {"abort/hello", func(r *relay) {
		r.down.drop(wire.KindHello, func(*frame) bool { return len(r.calls) > 0 })
	}},
	"allows-any-order": {"abort/order", func(r *relay) {
		var highest uint64
		r.down.drop(wire.KindCall, func(f *frame) bool { highest = max(highest, f.ID); return f.ID < highest })
	}},
	"allows-any-id":   {"abort/unopened", func(r *relay) { r.down.drop(wire.KindData, func(f *frame) bool { return f.call.method == "" }) }},
	"closes-silently": {"abort/length abort/kind abort/field abort/hello abort/order abort/unopened", func(r *relay) { r.up.drop(wire.KindAbort, always) }},
	"takes-short-frames": {"abort/truncated", func(r *relay) {
		r.down.on(wire.KindData, func(f *frame) {
			if f.missing > 0 {
				_, _ = r.up.to.Write(f.Append(nil)) // It echoes what it has.
			}
		})
	}},

	"never-asks-to-stay": {"idle/keep", func(r *relay) { r.up.drop(wire.KindKeep, always) }},
	"wrong-pongs":        {"ping/idle ping/busy", func(r *relay) { r.up.on(wire.KindPong, func(f *frame) { f.ID++ }) }},
	"freezes-when-busy": {"ping/busy", func(r *relay) {
		busy := false
		r.down.on(wire.KindCall, func(f *frame) { busy = busy || f.call.method == "Block" })
		r.up.drop(wire.KindPong, func(*frame) bool { return busy })
	}},
	"quits-at-goodbye": {"goodbye/host", func(r *relay) { r.down.crashOn(wire.KindGoodbye, always) }},
	"fails-at-the-end": {"goodbye/host goodbye/sigterm", exitsWith(0, 3)},
	"dies-of-sigterm":  {"goodbye/sigterm", func(r *relay) { r.fatalSignals[syscall.SIGTERM] = true }},
	"outlives-the-host": {"orphan/idle orphan/busy orphan/early", func(r *relay) {
		r.onExit = append(r.onExit, func(status int) int {
			if _, err := os.Stderr.WriteString("\n"); err != nil { // The host is gone.
				time.Sleep(time.Minute)
			}
			return status
		})
	}},
}

func flagged(flag wire.Flags) func(*frame) bool {
	return func(f *frame) bool { return f.Flags&flag != 0 }
}

func recodes(from, to rpc.Code) func(*relay) { return func(r *relay) { r.up.recode(from, to) } }

// exitsWith replaces one exit status of the plugin.
func exitsWith(from, to int) func(*relay) {
	return func(r *relay) {
		r.onExit = append(r.onExit, func(status int) int {
			if status == from && r.plugin.ProcessState.ExitCode() == from {
				return to
			}
			return status
		})
	}
}
