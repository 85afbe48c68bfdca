package hipcheck_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/hipcheck"
)

// headerBytes is what the id, the names and the flags add to a message in these tests.
const headerBytes = 20

// random makes the inputs of one case of a property.
type random struct {
	*rand.Rand
	*testing.T
	seed uint64
}

func (r random) Fatalf(format string, args ...any) {
	r.Helper()
	r.T.Fatalf("seed %d: %s", r.seed, fmt.Sprintf(format, args...))
}

func forAll(t *testing.T, property func(random)) {
	for seed := range uint64(400) {
		property(random{rand.New(rand.NewPCG(seed, 0)), t, seed})
	}
}

func (r random) text() string {
	parts := []string{"a", "é", "実", "😀", "null", `"`, "12"}
	var b strings.Builder
	for range r.IntN(1 << r.IntN(7)) {
		b.WriteString(parts[r.IntN(len(parts))])
	}
	return b.String()
}

// json includes values that look like fillers, and numbers, whose pieces are JSON too.
func (r random) json() string {
	return []string{"null", `""`, "1" + strings.Repeat("0", r.IntN(90)), string(must(json.Marshal(r.text()))), string(must(json.Marshal([]string{r.text()})))}[r.IntN(5)]
}

func (r random) list(least int, element func() string) (list []string) {
	for range least + r.IntN(1<<r.IntN(4)) {
		list = append(list, element())
	}
	return list
}

func (r random) limit() int { return 24 + r.IntN(100) }

func (r random) decode(messages [][]byte, limit int, part, last int32) (chunks []query) {
	for i, m := range messages {
		chunk, err := decodeQuery(m)
		if err != nil || len(m) > limit+headerBytes {
			r.Fatalf("chunk %d has %d bytes for a limit of %d: %v", i, len(m), limit, err)
		}
		equal(r, "state", chunk.state, map[bool]int32{false: part, true: last}[i == len(messages)-1])
		chunks = append(chunks, chunk)
	}
	return chunks
}

func (r random) join(chunks []query, singly bool) query {
	whole, err := hcJoin(chunks, singly)
	if err != nil {
		r.Fatalf("%v: %v", err, chunks)
	}
	return whole
}

func TestAnyReplySurvivesHcsReassembly(t *testing.T) {
	forAll(t, func(r random) {
		outputs, concerns, limit := r.list(1, r.json), r.list(0, r.text), r.limit()
		chunks := r.decode(hipcheck.ReplyMessages(outputs, concerns, limit), limit, replyInProgress, replyComplete)
		for _, singly := range []bool{true, false} {
			equal(r, "reply", r.join(chunks, singly), query{id: 1, state: replyComplete, outputs: outputs, concerns: concerns})
		}
	})
}

func TestAnyRequestSurvivesHcsReassembly(t *testing.T) {
	forAll(t, func(r random) {
		for keys, limit := r.list(1, r.json), r.limit(); len(keys) > 0; {
			messages, n := hipcheck.RequestMessages(keys, limit)
			chunks := r.decode(messages, limit, submitInProgress, submitComplete)
			for _, singly := range []bool{true, false} {
				equal(r, "keys", r.join(chunks, singly).keys, keys[:n])
			}
			keys = keys[n:]
		}
	})
}

func encodeAll(chunks []query) (messages [][]byte) {
	for _, chunk := range chunks {
		messages = append(messages, must(proto.Marshal(chunk.envelope())))
	}
	return messages
}

func TestAnyChunksFromHcAreJoined(t *testing.T) {
	forAll(t, func(r random) {
		texts, limit := r.list(1, r.json), 4+r.IntN(40)
		for _, whole := range []query{{state: submitComplete, keys: texts}, {state: replyComplete, outputs: texts}} {
			equal(r, "texts", must(hipcheck.Assemble(encodeAll(hcChunks(whole, limit)), 1<<20)), texts)
		}
	})
}

func TestAnySchemaIsCutBetweenCharacters(t *testing.T) {
	forAll(t, func(r random) {
		want, got, limit := schemas{r.json(), r.json()}, schemas{}, r.limit()
		for _, data := range hipcheck.SchemaMessages("q", want.key, want.output, limit) {
			m := blank("Schemas")
			if err := proto.Unmarshal(data, m); err != nil || len(data) > limit+headerBytes || field(m, "name").String() != "q" {
				r.Fatalf("%q: %v", data, err)
			}
			got = schemas{got.key + field(m, "key").String(), got.output + field(m, "output").String()}
		}
		equal(r, "schemas", got, want)
	})
}

// The properties are worth only as much as the stand-in is like hc.
func TestTheStandInChunksAsHcDoes(t *testing.T) {
	equal(t, "request", hcChunks(query{state: submitComplete, keys: []string{"[10,20,30]"}}, 4), []query{
		{state: 4, keys: []string{"[10,"}, outputs: []string{"null"}, split: true},
		{state: 4, keys: []string{"20,3"}, outputs: []string{""}, split: true},
		{state: 1, keys: []string{"0]"}, outputs: []string{""}},
	})
	reply := hcChunks(query{state: replyComplete, outputs: []string{"[10,20]", "7", "[30]"}}, 4)
	equal(t, "reply", reply, []query{
		{state: 2, keys: []string{"null"}, outputs: []string{"[10,"}, split: true},
		{state: 2, keys: []string{""}, outputs: []string{"20]", "7"}},
		{state: 3, keys: []string{""}, outputs: []string{"[30]"}},
	})

	mixed := []query{{outputs: []string{"[1,"}, split: true}, {outputs: []string{"2]", "3"}}, {outputs: []string{"4"}}}
	equal(t, "mixed flags, arriving singly", must(hcJoin(mixed, true)).outputs, []string{"[1,2]", "34"})
	_, err := hcJoin([]query{{keys: []string{"[1,"}, split: true}, {keys: []string{"2]"}}}, true)
	contains(t, err, "panic")
}

const sampleRequest = "0a1a080110011a0461636d65220464656d6f32027b7d3a046e756c6c"

func TestMessagesHaveTheProtocolsBytes(t *testing.T) {
	request := must(hex.DecodeString(sampleRequest))
	equal(t, "keys", must(hipcheck.Assemble([][]byte{request}, 100)), []string{"{}"})
	equal(t, "the stand-in's view", must(decodeQuery(request)),
		query{id: 1, state: 1, publisher: "acme", plugin: "demo", keys: []string{"{}"}, outputs: []string{"null"}})
	equal(t, "reply", fmt.Sprintf("%x", hipcheck.ReplyMessages([]string{"true"}, nil, 100)), "[0a0a080110033a0474727565]")
}

func TestReassemblyIsBounded(t *testing.T) {
	chunks := hcChunks(query{state: submitComplete, keys: []string{strings.Repeat("1", 100)}}, 10)
	texts, err := hipcheck.Assemble(encodeAll(chunks), 99)
	contains(t, err, "limit of 99 bytes")
	equal(t, "what is kept", len(texts), 0)
}

func FuzzDecode(f *testing.F) {
	f.Add(must(hex.DecodeString(sampleRequest)))
	f.Add([]byte{0x0a, 0x7f, 0x08})
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := hipcheck.Assemble([][]byte{data}, 1<<20)
		if q, theirs := decodeQuery(data); err != nil && theirs == nil {
			t.Fatalf("refused %s: %v", q, err)
		}
	})
}
