package main

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// relay passes frames on unchecked, so that the plugin meets the host's broken ones.
type relay struct {
	plugin       *exec.Cmd
	down, up     direction // towards the plugin, and towards the host
	wrapHost     func(io.Reader) io.Reader
	anyVersion   bool
	fatalSignals map[os.Signal]bool
	onExit       []func(status int) int

	mu    sync.Mutex // held while hooks run
	calls map[uint64]*call
}

type direction struct {
	to    io.WriteCloser
	hooks []func(*frame)
}

// frame is one that hooks may change or drop.
type frame struct {
	wire.Frame
	call    *call // never nil; it has no method if the frame names no call
	missing int   // bytes that the header promised, and never came
	dropped bool
}

type call struct {
	wire.Call
	flags                   wire.Flags
	plugin, service, method string
	malformed               bool
	over                    bool
}

func (r *relay) pass(from io.Reader, d *direction) {
	in := bufio.NewReaderSize(from, 2*wire.MaxPayload)
	header := make([]byte, wire.HeaderSize)
	greeting := header[:len(wire.Magic)+1]
	if _, err := io.ReadFull(in, greeting); err != nil {
		return
	}
	if r.anyVersion {
		greeting[len(wire.Magic)] = wire.Version
	}
	_, _ = d.to.Write(greeting) // A side that is gone shows as the end of its stream.
	for {
		if _, err := io.ReadFull(in, header); err != nil {
			return
		}
		payload := make([]byte, binary.LittleEndian.Uint32(header))
		n, _ := io.ReadFull(in, payload)
		f := &frame{missing: len(payload) - n}
		f.Kind, f.Flags, f.ID, f.Payload = wire.Kind(header[4]), wire.Flags(header[5]), binary.LittleEndian.Uint64(header[8:]), payload[:n]
		if r.spoil(f, d); f.dropped {
			continue
		}
		out := f.Append(nil)
		if f.missing > 0 || n > wire.MaxPayload {
			out = append(header, payload[:n]...)
		}
		_, _ = d.to.Write(out)
	}
}

func (r *relay) spoil(f *frame, d *direction) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.Kind == wire.KindCall {
		c := &call{flags: f.Flags}
		plugin, name, err := c.Parse(f.Payload)
		c.service, c.method, _ = strings.Cut(string(name), "/")
		c.plugin, c.malformed, r.calls[f.ID] = string(plugin), err != nil, c
	}
	if f.call = r.calls[f.ID]; f.call == nil || f.Kind > wire.KindCredit {
		f.call = new(call)
	}
	for _, hook := range d.hooks {
		if !f.dropped {
			hook(f)
		}
	}
	f.call.over = f.call.over || f.Kind == wire.KindResult
}

func (d *direction) on(kind wire.Kind, hook func(*frame)) {
	d.hooks = append(d.hooks, func(f *frame) {
		if f.Kind == kind {
			hook(f)
		}
	})
}

func (d *direction) drop(kind wire.Kind, when func(*frame) bool) {
	d.on(kind, func(f *frame) { f.dropped = when(f) })
}

func (d *direction) crashOn(kind wire.Kind, when func(*frame) bool) {
	d.on(kind, func(f *frame) {
		if when(f) {
			crash()
		}
	})
}

func always(*frame) bool { return true }

func (d *direction) editHello(edit func(*wire.Hello)) {
	d.on(wire.KindHello, func(f *frame) {
		var hello wire.Hello
		if json.Unmarshal(f.Payload, &hello) != nil || hello.MaxMessageBytes == 0 {
			return
		}
		edit(&hello)
		var err error
		f.Payload, err = json.Marshal(hello)
		check(err)
	})
}

func (d *direction) editCall(edit func(*call)) {
	d.on(wire.KindCall, func(f *frame) {
		if c := f.call; !c.malformed {
			edit(c)
			f.Payload = c.Append(nil, f.ID, f.Flags, c.plugin, c.service, c.method)[wire.HeaderSize:]
		}
	})
}

func (d *direction) editResult(edit func(*wire.Result)) {
	pieces := map[uint64][]byte{}
	d.on(wire.KindResult, func(f *frame) {
		pieces[f.ID] = append(pieces[f.ID], f.Payload...)
		if f.dropped = f.Flags&wire.More != 0; !f.dropped {
			var result wire.Result
			check(result.Parse(pieces[f.ID]))
			edit(&result)
			f.Payload = result.Payload()
		}
	})
}

func (d *direction) recode(from, to rpc.Code) {
	d.editResult(func(result *wire.Result) {
		if result.Code == uint64(from) {
			result.Code = uint64(to)
		}
	})
}

// editMessage changes the messages of a method, which must fit in one frame.
func (d *direction) editMessage(method string, m codec.Message, edit func()) {
	d.on(wire.KindData, func(f *frame) {
		if f.call.method == method {
			check(codec.Unmarshal(f.Payload, m))
			edit()
			var err error
			f.Payload, err = codec.Marshal(m)
			check(err)
		}
	})
}

type (
	readerFunc func([]byte) (int, error)
	writerFunc func([]byte) (int, error)
)

func (f readerFunc) Read(b []byte) (int, error)  { return f(b) }
func (f writerFunc) Write(b []byte) (int, error) { return f(b) }
