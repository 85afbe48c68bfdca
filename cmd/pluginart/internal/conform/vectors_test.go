package conform_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// vectors returns the bytes under each "# name:" of the protocol's page.
func vectors(t *testing.T) map[string][]byte {
	page, err := os.ReadFile("../../../../docs/protocol.md")
	must(t, err)
	all, comment := map[string][]byte{}, regexp.MustCompile(`#.*|\s`)
	for _, block := range regexp.MustCompile("(?s)```hex\r?\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for _, vector := range regexp.MustCompile(`(?m)^# `).Split(block[1], -1)[1:] {
			name, _, _ := strings.Cut(vector, ":")
			all[name], err = hex.DecodeString(comment.ReplaceAllString("#"+vector, ""))
			must(t, err)
		}
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A vector is a list of these and of wire.Frame.
type (
	call struct {
		id             uint64
		flags          wire.Flags
		plugin, method string
		wire.Call
	}
	result struct {
		id uint64
		wire.Result
	}
)

func write(items []any) (b []byte) {
	for _, item := range items {
		switch item := item.(type) {
		case call:
			service, method, _ := strings.Cut(item.method, "/")
			b = item.Append(b, item.id, item.flags, item.plugin, service, method)
		case result:
			b = wire.Frame{Kind: wire.KindResult, ID: item.id, Payload: item.Payload()}.Append(b)
		case wire.Frame:
			b = item.Append(b)
		}
	}
	return b
}

func read(b []byte) (items []any, err error) {
	var r wire.Reader
	for src := bytes.NewReader(b); err == nil; {
		var f wire.Frame
		switch f, err = r.Read(src); {
		case errors.Is(err, io.EOF):
			return items, nil
		case f.Kind == wire.KindCall:
			c := call{id: f.ID, flags: f.Flags}
			var plugin, method []byte
			plugin, method, err = c.Parse(f.Payload)
			c.plugin, c.method = string(plugin), string(method)
			items = append(items, c)
		case f.Kind == wire.KindResult:
			res := result{id: f.ID}
			err = res.Parse(f.Payload)
			items = append(items, res)
		default:
			f.Payload = append([]byte(nil), f.Payload...)
			items = append(items, f)
		}
	}
	return nil, err
}

func TestTheVectorsOfTheProtocolPage(t *testing.T) {
	message, err := codec.Marshal(&api.Message{Text: "hi"})
	must(t, err)
	contract, err := json.Marshal(wire.Contract{Hash: "h", Descriptor: "{}"})
	must(t, err)
	nothing := wire.Frame{Kind: wire.KindData, ID: 1}
	sound := map[string][]any{
		"start":   {call{id: 1, method: "/$start"}, nothing},
		"success": {nothing, result{id: 1}},
		"nested": {call{2, wire.ServerStreams | wire.Nested, "p", "a.S/M", wire.Call{
			Parent: 3, TimeoutMicros: 1_500_000, Metadata: map[string]string{"k": "é"}, Config: 9, Contract: 1,
		}}},
		"configure": {call{id: 3, method: "a.S/$configure", Call: wire.Call{Config: 9, LifetimeMillis: 60_000}}},
		"message": {
			wire.Frame{Kind: wire.KindData, Flags: wire.More, ID: 5, Payload: message[:12]},
			wire.Frame{Kind: wire.KindData, ID: 5, Payload: message[12:]},
		},
		"stream": {
			wire.Frame{Kind: wire.KindCredit, ID: 5, Payload: binary.LittleEndian.AppendUint32(nil, uint32(len(message)+wire.MessageOverhead))},
			wire.Frame{Kind: wire.KindEnd, ID: 5},
			wire.Frame{Kind: wire.KindCancel, ID: 5},
		},
		"failure":  {result{1<<53 - 1, wire.Result{Code: uint64(rpc.NotFound), Message: "no", Origin: wire.OriginHandler, Concerns: []string{"a", "b"}}}},
		"contract": {wire.Frame{Kind: wire.KindContract, ID: 1, Payload: contract}},
		"control": {
			wire.Frame{Kind: wire.KindPing, ID: 7},
			wire.Frame{Kind: wire.KindPong, ID: 7},
			wire.Frame{Kind: wire.KindKeep, ID: 1},
			wire.Frame{Kind: 200, Flags: wire.Skippable, Payload: []byte("*")},
			wire.Frame{Kind: wire.KindGoodbye, Payload: []byte("bye")},
			wire.Frame{Kind: wire.KindAbort, Payload: []byte("bad")},
		},
	}
	broken := map[string]string{
		"too-long":     "claims 65537 bytes",
		"cut-short":    io.ErrUnexpectedEOF.Error(),
		"long-field":   "field 1 runs past",
		"short-number": "has 4 bytes",
		"long-key":     "metadata key",
	}

	all := vectors(t)
	if want := len(sound) + len(broken) + 1; len(all) != want {
		t.Errorf("the page has %d vectors, and this test %d", len(all), want)
	}
	for name, items := range sound {
		if b := write(items); !bytes.Equal(b, all[name]) {
			t.Errorf("%s is written as\n% x\nbut the page has\n% x", name, b, all[name])
		}
		if got, err := read(all[name]); err != nil || !reflect.DeepEqual(got, items) {
			t.Errorf("%s is read as %+v, %v", name, got, err)
		}
	}
	for name, want := range broken {
		if _, err := read(all[name]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives the error %v, want %q", name, err, want)
		}
	}

	var greeting bytes.Buffer
	must(t, wire.WriteHello(&greeting, &wire.Hello{Window: 4096}))
	hello, err := new(wire.Reader).ReadHello(bytes.NewReader(all["greeting"]), nil)
	if must(t, err); hello.Window != 4096 || !bytes.Equal(greeting.Bytes(), all["greeting"]) {
		t.Errorf("the greeting is read as %+v, and written as % x", hello, &greeting)
	}
}
