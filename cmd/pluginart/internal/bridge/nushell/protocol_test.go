//go:build unix

package nushell_test

import (
	"bufio"
	"encoding/json"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

// peer stands in for nu, where the real one cannot be made to show or send something.
// Messages are written as JSON, with S for a span.
type peer struct {
	*project
	bridge *exec.Cmd
	in     io.WriteCloser
	out    *msgpack.Decoder
}

func newPeer(t *testing.T) *peer {
	p := &peer{project: newProject(t, "demo")}
	p.bridge = p.command(p.launcher, "--stdio")
	p.bridge.Stderr = t.Output()
	stdout, err := p.bridge.StdoutPipe()
	p.check(err)
	p.in, err = p.bridge.StdinPipe()
	p.check(err)
	p.check(p.bridge.Start())
	t.Cleanup(func() {
		_ = p.in.Close()
		_ = p.bridge.Wait()
	})
	preamble := make([]byte, 8)
	if _, err := io.ReadFull(stdout, preamble); err != nil || string(preamble) != "\x07msgpack" {
		t.Fatalf("the preamble is %q: %v", preamble, err)
	}
	p.out = msgpack.NewDecoder(bufio.NewReader(stdout))
	p.send(`{"Hello":{"protocol":"nu-plugin","version":"0.200.1-nightly.3","features":[{"name":"LocalSocket"}]}}`)
	p.receive(`{"Hello":{"features":[],"protocol":"nu-plugin","version":"0.200.1-nightly.3"}}`)
	return p
}

func (p *peer) send(text string) {
	p.Helper()
	var message any
	p.check(json.Unmarshal([]byte(strings.ReplaceAll(text, ":S", `:{"start":5,"end":9}`)), &message))
	encoder := msgpack.NewEncoder(p.in)
	encoder.UseCompactFloats(true)
	p.check(encoder.Encode(message))
}

// receive returns the next message, which must have each of the parts.
func (p *peer) receive(parts ...string) string {
	p.Helper()
	message, err := p.out.DecodeInterface()
	p.check(err)
	text, err := json.Marshal(message)
	p.check(err)
	if p.contains(string(text), parts...); p.Failed() {
		p.FailNow()
	}
	return string(text)
}

// start sends a Run as call 7, and answers the question for the configuration.
func (p *peer) start(name, input string) {
	p.Helper()
	p.send(`{"Call":[7,{"Run":{"name":"` + name + `","call":{"head":S,"positional":[],"named":[]},"input":` + input + `}}]}`)
	var question struct{ EngineCall struct{ ID json.Number } }
	p.check(json.Unmarshal([]byte(p.receive(`"call":"GetPluginConfig","context":7`)), &question))
	p.send(`{"EngineCallResponse":[` + question.EngineCall.ID.String() + `,{"PipelineData":"Empty"}]}`)
}

const endless = `{"Value":[{"Record":{"val":{"n":{"Int":{"val":-1,"span":S}},"file":{"String":{"val":"stopped","span":S}}},"span":S}},null]}`

// quiet shows that nothing else was on its way.
func (p *peer) quiet() {
	p.Helper()
	p.send(`{"Call":[99,"Metadata"]}`)
	p.receive(`{"CallResponse":[99,{"Metadata":{}}]}`)
}

func TestWhatIsUnknownIsSkippedOrRefused(t *testing.T) {
	p := newPeer(t)
	for _, message := range []string{`{"Novel":[1,2]}`, `"Novel"`, `{"Signal":"Reset"}`, `{"Ack":4}`, `{"Drop":4}`, `{"End":4}`, `{"Data":[4,{}]}`} {
		p.send(message)
	}
	p.send(`{"Call":[1,{"Novel":[]}]}`)
	p.receive(`[1,{"Error":`, `"labels":[]`, "does not know the call")
	p.send(`{"Call":[2,{"GetCompletion":{"name":"demo greet"}}]}`)
	p.receive(`[2,{"CompletionItems":null}]`)
	p.send(`{"Call":[3,{"Run":{"name":"demo gone","call":{"head":{"start":0,"end":0}},"input":"Empty"}}]}`)
	p.receive(`[3,{"Error":`, `"labels":[]`, "plugin add")
	p.send(`{"Call":[4,{"Run":{"name":"demo greet","call":{"head":S,"named":[[{"item":"gone","span":S},null]]},"input":{"ListStream":{"id":0}}}}]}`)
	p.receive(`{"Drop":0}`)
	p.receive(`[4,{"Error":`, "--gone", "plugin add")
}

func TestOutputKeepsToItsWindowAndEndsOnce(t *testing.T) {
	p := newPeer(t)
	p.start("demo count", endless)
	p.receive(`[7,{"PipelineData":{"ListStream":{"id":2,"metadata":null`)
	for range 100 {
		p.receive(`{"Data":[2,`)
	}
	p.quiet()
	p.send(`{"Ack":2}`)
	p.receive(`{"Data":[2,`, `"val":100`)

	// After a goodbye, open work goes on, and then the bridge exits though stdin stays open.
	p.send(`"Goodbye"`)
	p.send(`{"Ack":2}`)
	p.receive(`{"Data":[2,`, `"val":101`)
	p.send(`{"Drop":2}`)
	p.receive(`{"End":2}`)
	if extra, err := p.out.DecodeInterface(); err == nil {
		t.Errorf("%v followed the End", extra)
	}
	p.check(p.bridge.Wait())
}

func TestEachDirectionNumbersItsOwnStreams(t *testing.T) {
	p := newPeer(t)
	p.start("demo double", `{"ListStream":{"id":2,"span":S,"metadata":null}}`)
	p.send(`{"Data":[2,{"List":{"Int":{"val":21,"span":S}}}]}`)
	p.receive(`{"Ack":2}`)
	p.receive(`"ListStream":{"id":2`)
	p.receive(`{"Data":[2,`, `"val":42`)
	p.send(`{"End":2}`)
	p.receive(`{"Drop":2}`)
	p.receive(`{"End":2}`)
	p.send(`{"Ack":2}`)
	p.quiet()
}

func TestCommandsWorkAfterAnInterrupt(t *testing.T) {
	p := newPeer(t)
	p.start("demo sum", `{"ListStream":{"id":0,"span":S,"metadata":null}}`)
	p.send(`{"Signal":"Interrupt"}`)
	p.receive(`{"Drop":0}`)
	p.receive(`[7,{"Error":`, "pluginart::canceled")
	p.start("demo greet", `{"Value":[{"String":{"val":"Ada","span":S}},null]}`)
	p.receive("Hello Ada!")
}

func TestAFailedByteStreamIsNotTakenForWhole(t *testing.T) {
	p := newPeer(t)
	p.start("demo greet", `{"ByteStream":{"id":0,"span":S,"type":"Unknown","metadata":null}}`)
	p.send(`{"Data":[0,{"Raw":{"Ok":[104,105]}}]}`)
	p.receive(`{"Ack":0}`)
	p.send(`{"Data":[0,{"Raw":{"Err":{"msg":"disk fault"}}}]}`)
	p.receive(`{"Ack":0}`)
	p.receive(`{"Drop":0}`)
	p.receive(`[7,{"Error":{"msg":"disk fault"}}]`)
}
