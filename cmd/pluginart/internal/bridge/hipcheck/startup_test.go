package hipcheck_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/hipcheck"
)

func TestSchemasComeBeforeARequiredConfiguration(t *testing.T) {
	t.Parallel()
	all := must(serve(t, hipcheck.Options{}).schemas())
	equal(t, "queries", slices.Sorted(maps.Keys(all)), []string{"", "byte_length", "count_to", "do", "repeat", "sum", "summarize"})
	for name, s := range all {
		equal(t, name+" is JSON", json.Valid([]byte(s.key)) && json.Valid([]byte(s.output)), true)
	}
	equal(t, "the default query", all[""], all["summarize"])
	equal(t, "a bare key", all["do"].key, `{"$schema":"https://json-schema.org/draft/2020-12/schema","type":"string"}`)
	contains(t, all["repeat"].key, `"description":"Text, repeated."`, `"times":{"maximum":2147483647,"minimum":-2147483648,"type":"integer"}`)
	contains(t, all["count_to"].output, `"type":"array"`)
}

func TestABadConfigurationGetsItsStatusAndAReason(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{})
	for _, c := range []struct {
		config  string
		status  int64
		message string
	}{
		{`{}`, 2, "greeting (string)"},
		{`{"greting":"hi"}`, 3, `"greting"; did you mean "greeting"?`},
		{`{"greeting":"hi","zzz":1}`, 3, `"zzz"; the plugin takes ["greeting" "limit" "strict" "words"]`},
		{`{"greeting":"hi","limit":"many"}`, 4, "limit"},
		{`{"greeting":"hi","words":"[a"}`, 4, "words: want the JSON of a [string] in a string"},
		{`{"greeting":"rude"}`, 4, "be polite"},
		{`{"greeting":"early"}`, 5, "only while it waits for an answer"},
		{`{"greeting":"lost"}`, 6, "no-such-file"},
		{`{"greeting"`, 7, ""},
		{`[]`, 7, "must be a JSON object"},
		{hello, 1, ""},
	} {
		status, message := b.configure(c.config)
		equal(t, c.config+": "+message, status, c.status)
		contains(t, message, c.message)
	}
}

func TestBooleansAndListsComeAsStrings(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{}).start(`{"greeting":"[hi]","strict":"true","words":"[\"a\",\"b\"]"}`)
	equal(t, "output", b.output(nil, "", "{}"), `{"count":2,"text":"[hi]","strict":true}`)
}

func TestThePolicyFileOverridesTheManifestKeyByKey(t *testing.T) {
	t.Parallel()
	manifest := writeManifest(t.TempDir(), "subject", `config = { greeting = "toml", limit = 7 }`)
	b := serve(t, hipcheck.Options{Manifest: manifest}).start(`{}`)
	equal(t, "policy", b.policy(), "(lte $/count 7)")
	b.configure(`{"limit":3}`)
	equal(t, "policy", b.policy(), "(lte $/count 3)")
	contains(t, b.output(nil, "", "{}"), `"text":"toml"`)
	equal(t, "explanation", b.explanation(), "the number of words")
}

func TestFlagsReplaceThePolicyAndTheExplanation(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{Policy: "(eq #t $/strict)", Explanation: "strictness"}).start(hello)
	equal(t, "policy", b.policy(), "(eq #t $/strict)")
	equal(t, "explanation", b.explanation(), "strictness")
}

func TestTheBridgeAnswersBeforeThePluginHasStarted(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{Manifest: writeManifest(t.TempDir(), "silent", "")})
	equal(t, "code", status.Code(b.conn.Invoke(b.ctx, servicePath+"Unknown", ask(), blank("Text"))), codes.Unimplemented)
}

// hc drops what a plugin writes to stderr before it is connected.
func TestAFailedStartIsReportedToHc(t *testing.T) {
	t.Parallel()
	manifest := writeManifest(t.TempDir(), "subject", "")
	must(0, os.WriteFile(manifest, []byte("version = 1\n[[plugins]]\nname = 'subject'\npath = './not-built'\n"), 0o666))
	_, err := serve(t, hipcheck.Options{Manifest: manifest}).schemas()
	contains(t, err, "plugin subject", "not-built")
}

// hc then tries another port.
func TestATakenPortEndsTheBridge(t *testing.T) {
	t.Parallel()
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = taken.Close() })
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	stdout, stderr, code := pluginart("bridge", "hipcheck", "subject", "-m", writeManifest(t.TempDir(), "subject", ""), "--port", port)
	equal(t, "exit code and stdout", fmt.Sprint(code, stdout), "1")
	contains(t, stderr, "listen tcp "+taken.Addr().String())
}

func TestABridgeThatHcNeverCallsEnds(t *testing.T) {
	t.Parallel()
	contains(t, serveWithin(t, hipcheck.Options{}, time.Millisecond).wait(), "hc has not been connected")
}

func TestASecondQueryStreamIsRefused(t *testing.T) {
	b := started(t)
	second := must(b.conn.NewStream(b.ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, servicePath+"InitiateQueryProtocol"))
	equal(t, "code", status.Code(second.RecvMsg(blank("Envelope"))), codes.AlreadyExists)
	equal(t, "the first", b.output(nil, "do", `"echo on"`), `"on"`)
}
