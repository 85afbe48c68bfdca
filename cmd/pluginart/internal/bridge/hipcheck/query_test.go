package hipcheck_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/hipcheck"
)

// largeCount times wide is just over one message.
const largeCount = 420_000

func TestKeysAndOutputs(t *testing.T) {
	b := started(t)
	const target = `{"specifier":"./repo","local":{"path":"/clone","git_ref":"main"},"package":null,
		"remote":{"url":"https://example.com/a/b","known_remote":{"GitHub":{"owner":"a","repo":"b"}}}}`
	for _, c := range [][3]string{
		// Zero and false are written: a policy that points at nothing ends hc's run.
		{"", target, `{"count":0,"text":"hello /clone","strict":false}`},
		{"summarize", "null", `{"count":0,"text":"hello","strict":false}`},
		{"repeat", `{"text":"é","times":2}`, `"éé"`},
		{"byte_length", `"\ud83d\ude00"`, "4"},
		{"count_to", "3", "[1,2,3]"},
		{"count_to", "0", "[]"},
		{"sum", "[9007199254740992,1]", "9007199254740993"},
		{"sum", "[]", "0"},
	} {
		equal(t, c[0]+" "+c[1], b.output(nil, c[0], c[1]), c[2])
	}
}

func TestSeveralKeysGetOutputsAndConcernsInOrder(t *testing.T) {
	b := started(t)
	var keys, outputs, concerns []string
	for i := range 100 {
		keys, outputs, concerns = append(keys, fmt.Sprintf(`"concern %d"`, i)), append(outputs, fmt.Sprintf(`"%d"`, i)), append(concerns, strconv.Itoa(i))
	}
	equal(t, "reply", b.query(nil, "do", keys...), query{id: 1, state: replyComplete, outputs: outputs, concerns: concerns})
}

func TestInvalidUTF8IsMended(t *testing.T) {
	reply := started(t).query(nil, "do", `"garble"`)
	equal(t, "reply", reply, query{id: 1, state: replyComplete, outputs: []string{"\"t\uFFFD\""}, concerns: []string{"c\uFFFD"}})
}

func TestAFailedQueryIsLoggedAndLeavesTheStreamUsable(t *testing.T) {
	b := started(t)
	for _, c := range []struct {
		name   string
		keys   []string
		reason string
	}{
		{"do", []string{`"fail on purpose"`}, "acme/subject/do failed: plugin subject: unknown: on purpose"},
		{"do", []string{`"hang"`, `"fail of two"`}, "of two"},
		{"do", []string{`"crash"`}, "exit status 3"},
		{"do", []string{`7`}, "the key does not fit acme.Text"},
		{"repeat", []string{`{"text":`}, "the key does not fit acme.Order"},
		{"sum", []string{`7`}, "want an array"},
		{"default_policy", []string{`{}`}, "has no query"},
		{"do", nil, "has no key"},
	} {
		request := b.request(c.name, c.keys...)
		b.send(request)
		equal(t, "reply", b.next(), query{id: request.id, state: failed})
		contains(t, b.log, c.reason)
		// After the crash, this needs a new process with hc's configuration.
		contains(t, b.output(nil, "", "{}"), `"text":"hello"`)
	}
}

func TestSessionsOverlapAndTheirChunksInterleave(t *testing.T) {
	b := started(t)
	b.submit("do", `"hang"`)
	first, second := hcChunks(b.request("do", `"echo 実験 one"`), 4), hcChunks(b.request("do", `"echo 実験 two"`), 4)
	for i := range first {
		b.send(first[i], second[i])
	}
	outputs := map[int32]string{}
	for range 2 {
		reply := b.next()
		outputs[reply.id] = strings.Join(reply.outputs, "|")
	}
	equal(t, "outputs", outputs, map[int32]string{3: `"実験 one"`, 5: `"実験 two"`})
}

func TestAPluginAsksAnotherUnderHcsID(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{Dependencies: []hipcheck.Dependency{{Publisher: "acme", Name: "other-one"}}}).start(hello)
	id := b.submit("do", `"default x"`)
	request := b.next()
	equal(t, "request", request, query{
		id: id, state: submitComplete, publisher: "acme", plugin: "other-one", keys: []string{`{"specifier":"x","local":null}`},
	})
	equal(t, "a session within the wait", b.output(nil, "do", `"echo inner"`), `"inner"`)
	b.answer(request, `{"text":"outer","undeclared":[1]}`)
	equal(t, "outputs", b.expect(id, replyComplete).outputs, []string{`"outer"`})
}

func TestStreamsAndCallsBackAndForthGoThroughHc(t *testing.T) {
	b, other := started(t), serve(t, hipcheck.Options{}).start(hello)
	equal(t, "streams", b.output(other, "do", `"streams 4"`), `"10"`)
	equal(t, "there and back", b.output(other, "do", `"ask ask ask echo deep"`), `"deep"`)
}

func TestQuestionsGoOneRequestAtATimeAndPileUpIntoBatches(t *testing.T) {
	b := started(t)
	const count = 200
	id, requests := b.submit("do", fmt.Sprintf(`"batch %d"`, count)), 0
	reply := b.next()
	for ; reply.state == submitComplete; reply = b.next() {
		equal(t, "address", reply.plugin+"/"+reply.name, "other_one/byte_length")
		// This would get a second request in place of its reply, if one were sent early.
		b.output(nil, "do", `"echo"`)
		var outputs []string
		for _, key := range reply.keys {
			outputs = append(outputs, strconv.Itoa(len(key)-2))
		}
		b.answer(reply, outputs...)
		requests++
	}
	equal(t, "reply", reply, query{id: id, state: replyComplete, outputs: []string{`"` + countUp(count) + `"`}})
	equal(t, "some request had several keys", requests < count, true)
}

func countUp(n int) string {
	numbers := make([]string, n)
	for i := range numbers {
		numbers[i] = strconv.Itoa(i)
	}
	return strings.Join(numbers, " ")
}

func TestABadAnswerFailsTheCallThatAsked(t *testing.T) {
	b := started(t)
	for reason, answer := range map[string]query{
		"the output of acme/other_one/do does not fit acme.Text": {state: replyComplete, outputs: []string{"7"}},
		"2 outputs for 1 keys": {state: replyComplete, outputs: []string{`""`, `""`}},
		"state 0":              {state: failed},
	} {
		answer.id = b.submit("do", `"ask x"`)
		b.expect(answer.id, submitComplete)
		b.send(answer)
		b.expect(answer.id, failed)
		contains(t, b.log, reason)
	}
}

func TestLargeMessagesAreChunkedInAllFourDirections(t *testing.T) {
	b := started(t)
	text := strings.Repeat(wide, largeCount)
	id := b.submit("do", `"ask `+text+`"`)
	request := b.expect(id, submitComplete)
	equal(t, "key", request.keys, []string{`"` + text + `"`})
	b.answer(request, `"!`+text+`"`)
	equal(t, "output", b.expect(id, replyComplete).outputs, []string{`"!` + text + `"`})
	equal(t, "chunks", b.chunks, 4)
}

func TestConcernsMayFillSeveralMessages(t *testing.T) {
	b := started(t)
	reply := b.query(nil, "do", `"worry 430"`)
	equal(t, "outputs, chunks and concerns", fmt.Sprint(reply.outputs, b.chunks, len(reply.concerns)), `["worried"] 2 430`)
	for i, concern := range reply.concerns {
		equal(t, "concern", concern, strconv.Itoa(i)+strings.Repeat(wide, 1000))
	}
}

// hc counts only the text, so its tags and lengths can take a message past 4 MiB.
func TestAMessageOver4MiBIsAccepted(t *testing.T) {
	b := started(t)
	request := b.request("do", `"echo fits"`)
	request.outputs = slices.Repeat([]string{strings.Repeat("0", 4000)}, 1050)
	b.send(request)
	equal(t, "outputs", b.expect(request.id, replyComplete).outputs, []string{`"fits"`})
}

func TestAQueryThatNeverEndsTimesOut(t *testing.T) {
	t.Parallel()
	b := serve(t, hipcheck.Options{Timeout: time.Second, Manifest: writeManifest(t.TempDir(), "subject", "config = { greeting = 'hi' }")})
	b.open()
	b.expect(b.submit("do", `"hang"`), failed)
	contains(t, b.log, "no answer within the bridge's --timeout (1s)")

	// This is all that the bridge sees when the other plugin fails. On a busy
	// machine, the time may be up before the question is out.
	var request query
	eventually(t, "the plugin asks", func() bool {
		b.submit("do", `"ask x"`)
		request = b.next()
		return request.state == submitComplete
	})
	b.expect(request.id, failed)
	contains(t, b.log, "while it waited for acme/other_one/do")
	b.answer(request, `"late"`)
	eventually(t, "a query succeeds", func() bool { return b.query(nil, "do", `"echo on"`).state == replyComplete })
}

func TestClosingTheStreamReleasesWaitingHandlersAndEndsTheBridge(t *testing.T) {
	b := started(t)
	id := b.submit("do", `"ask x"`)
	b.expect(id, submitComplete)
	b.check(b.stream.CloseSend())
	b.expect(id, failed)
	contains(t, b.log, "hc closed the query stream before acme/other_one/do answered")
	equal(t, "a clean end", errors.Is(b.stream.RecvMsg(blank("Envelope")), io.EOF), true)
	equal(t, "the bridge's error", b.wait(), nil)
}

func TestUnfinishedMessagesAreBounded(t *testing.T) {
	b := started(t)
	for range 1025 {
		b.send(hcChunks(b.request("do", `"echo"`), 4)[0])
	}
	contains(t, b.stream.RecvMsg(blank("Envelope")), "more than 1024 messages are unfinished")
}

func TestSessionsAreBoundedAndKeepTheirIDs(t *testing.T) {
	b := started(t)
	for range 1024 {
		b.submit("do", `"hang"`)
	}
	b.send(query{id: 1, state: submitComplete, name: "do", keys: []string{`"echo again"`}})
	b.expect(b.submit("do", `"echo"`), failed)
	contains(t, b.log, "its id is in use", "1024 queries are in progress")
}
