package wire

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func TestHelloIsFoundAfterStrayOutput(t *testing.T) {
	stray := strings.Repeat("hello from init\n\x89PLUG", 1000)
	stream := bytes.NewBufferString(stray)
	want := &Hello{Contracts: map[string]string{"h": strings.Repeat("d", 3*MaxPayload)}, MaxMessageBytes: 5, Window: DefaultWindow, MaxCalls: DefaultMaxCalls}
	if err := WriteHello(stream, &Hello{Contracts: want.Contracts, MaxMessageBytes: 5}); err != nil {
		t.Fatal(err)
	}
	for _, src := range []io.Reader{bytes.NewReader(stream.Bytes()), iotest.HalfReader(stream)} {
		var logged strings.Builder
		got, err := new(Reader).ReadHello(src, &logged)
		if err != nil || !reflect.DeepEqual(got, want) || logged.String() != stray {
			t.Errorf("error %v; logged %d bytes of %d", err, logged.Len(), len(stray))
		}
	}
}

func TestBadHandshakesSayWhatIsWrong(t *testing.T) {
	hello := func(json string) string {
		return string(Frame{Kind: KindHello, Payload: []byte(json)}.Append([]byte(Magic + "\x01")))
	}
	for want, stream := range map[string]string{
		`began with "GET / HTTP`: "GET / HTTP/1.1\r\n",
		"version 2":              Magic + "\x02",
		"not HELLO":              string(Frame{Kind: KindPing}.Append([]byte(Magic + "\x01"))),
		"invalid character":      hello("{x"),
		"above zero":             hello(`{"window":-1}`),
		"larger than":            hello(strings.Repeat(" ", MaxControl+1)),
	} {
		_, err := new(Reader).ReadHello(iotest.HalfReader(strings.NewReader(stream)), nil)
		if !errors.Is(err, ErrProtocol) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFieldsSurviveTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		call, result := rapid.Make[Call]().Draw(t, "call"), rapid.Make[Result]().Draw(t, "result")
		if len(call.Metadata) == 0 {
			call.Metadata = nil
		}
		if len(result.Concerns) == 0 {
			result.Concerns = nil
		}
		details := result.Details
		result.Details, result.detailBytes = nil, 0
		for _, d := range details {
			result.AddDetail(d)
		}
		f, err := new(Reader).Read(bytes.NewReader(call.Append(nil, 7, Nested, "p", "a.S", "M")))
		if err != nil || f.ID != 7 || f.Flags != Nested || f.Kind != KindCall {
			t.Fatalf("frame %+v, %v", f, err)
		}
		var gotCall Call
		plugin, method, err := gotCall.Parse(f.Payload)
		if err != nil || string(plugin) != "p" || string(method) != "a.S/M" || !reflect.DeepEqual(gotCall, call) {
			t.Fatalf("call %q %q %+v, %v", plugin, method, gotCall, err)
		}
		var gotResult Result
		if err := gotResult.Parse(result.Payload()); err != nil || !reflect.DeepEqual(gotResult, result) {
			t.Fatalf("result %+v, %v", gotResult, err)
		}
	})
}

// FuzzReader checks that frames do not depend on how the stream is cut, and that no input panics a parser.
func FuzzReader(f *testing.F) {
	f.Add((&Call{Parent: 1, Metadata: map[string]string{"k": "v"}}).Append(nil, 1, 0, "p", "S", "M"))
	f.Add(Frame{Kind: KindResult, Payload: (&Result{Code: 2, Message: "m", Concerns: []string{"c"}}).Payload()}.Append(nil))
	f.Add(Frame{Kind: KindHello, Payload: []byte(`{"window":1}`)}.Append([]byte("x" + Magic + "\x01")))
	f.Fuzz(func(t *testing.T, input []byte) {
		_, _ = new(Reader).ReadHello(bytes.NewReader(input), io.Discard)
		var whole, split Reader
		a, b := bytes.NewReader(input), iotest.OneByteReader(bytes.NewReader(input))
		for {
			want, wantErr := whole.Read(a)
			got, gotErr := split.Read(b)
			if (wantErr == nil) != (gotErr == nil) || !reflect.DeepEqual(got, want) {
				t.Fatalf("whole: %+v, %v; split: %+v, %v", want, wantErr, got, gotErr)
			}
			if wantErr != nil {
				return
			}
			_, _, _ = new(Call).Parse(got.Payload)
			_ = new(Result).Parse(got.Payload)
		}
	})
}
