package hipcheck_test

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

const (
	servicePath = "/hipcheck.v1.PluginService/"
	patience    = 2 * time.Minute
)

// peer is hc's end of one plugin. Like hc, it takes messages of up to 4 MiB.
type peer struct {
	t       *testing.T
	ctx     context.Context
	conn    *grpc.ClientConn
	stream  grpc.ClientStream
	nextID  int32
	partial map[int32][]query
	chunks  int // how many have arrived
}

func dial(t *testing.T, address string) *peer {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	retry := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: time.Second}
	conn := must(grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: patience}), grpc.WithDefaultCallOptions(grpc.WaitForReady(true))))
	t.Cleanup(func() { _ = conn.Close() })
	return &peer{t: t, ctx: ctx, conn: conn, nextID: 1, partial: map[int32][]query{}}
}

func (p *peer) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func ask() *dynamicpb.Message { return filled("Ask", map[string]any{"empty": map[string]any{}}) }

type schemas struct{ key, output string }

func (p *peer) schemas() (map[string]schemas, error) {
	call, err := p.conn.NewStream(p.ctx, &grpc.StreamDesc{ServerStreams: true}, servicePath+"GetQuerySchemas")
	p.check(err)
	p.check(call.SendMsg(ask()))
	all := map[string]schemas{}
	for {
		m := blank("Schemas")
		if err := call.RecvMsg(m); errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		name := field(m, "name").String()
		all[name] = schemas{all[name].key + field(m, "key").String(), all[name].output + field(m, "output").String()}
	}
}

func (p *peer) unary(method string, request *dynamicpb.Message, reply protoreflect.Name) *dynamicpb.Message {
	p.t.Helper()
	m := blank(reply)
	p.check(p.conn.Invoke(p.ctx, servicePath+method, request, m))
	return m
}

func (p *peer) configure(config string) (status int64, message string) {
	m := p.unary("SetConfiguration", filled("Text", map[string]any{"text": config}), "Verdict")
	return field(m, "status").Int(), field(m, "message").String()
}

func (p *peer) policy() string {
	return field(p.unary("GetDefaultPolicyExpression", ask(), "Text"), "text").String()
}

func (p *peer) explanation() string {
	return field(p.unary("ExplainDefaultQuery", ask(), "Text"), "text").String()
}

// start goes through hc's start-up.
func (p *peer) start(config string) *peer {
	p.t.Helper()
	_, err := p.schemas()
	p.check(err)
	if status, message := p.configure(config); status != 1 {
		p.t.Fatalf("configuration status %d: %s", status, message)
	}
	p.policy()
	p.explanation()
	return p.open()
}

// open waits for the stream's headers before it sends anything, as hc does.
func (p *peer) open() *peer {
	p.t.Helper()
	var err error
	p.stream, err = p.conn.NewStream(p.ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, servicePath+"InitiateQueryProtocol")
	p.check(err)
	if headers, _ := p.stream.Header(); headers == nil {
		p.t.Fatal("the query stream sent no headers")
	}
	return p
}

func (p *peer) send(chunks ...query) {
	p.t.Helper()
	for _, chunk := range chunks {
		p.check(p.stream.SendMsg(chunk.envelope()))
	}
}

func (p *peer) request(name string, keys ...string) query {
	p.nextID += 2
	return query{id: p.nextID - 2, state: submitComplete, publisher: "acme", plugin: "subject", name: name, keys: keys}
}

// submit opens a session and returns its id.
func (p *peer) submit(name string, keys ...string) int32 {
	q := p.request(name, keys...)
	p.send(hcChunks(q, hcChunkBytes)...)
	return q.id
}

// answer replies to a request of the plugin's.
func (p *peer) answer(request query, outputs ...string) {
	request.state, request.keys, request.outputs = replyComplete, nil, outputs
	p.send(hcChunks(request, hcChunkBytes)...)
}

// next returns the next whole message of any session.
func (p *peer) next() query {
	p.t.Helper()
	for {
		envelope := blank("Envelope")
		p.check(p.stream.RecvMsg(envelope))
		chunk := queryIn(envelope)
		p.chunks++
		p.partial[chunk.id] = append(p.partial[chunk.id], chunk)
		if chunk.state == replyInProgress || chunk.state == submitInProgress {
			continue
		}
		whole, err := hcJoin(p.partial[chunk.id], true)
		p.check(err)
		delete(p.partial, chunk.id)
		if whole.id%2 == 0 || whole.state == submitComplete && len(whole.keys) == 0 {
			p.t.Fatalf("hc would hang on %s", whole)
		}
		return whole
	}
}

// expect returns the next message, which must have this id and state.
func (p *peer) expect(id, state int32) query {
	p.t.Helper()
	q := p.next()
	if q.id != id || q.state != state {
		p.t.Fatalf("got %s, want id %d and state %d", q, id, state)
	}
	return q
}

// query runs a session to its end. It puts the plugin's own requests to other, key by key.
func (p *peer) query(other *peer, name string, keys ...string) query {
	p.t.Helper()
	id := p.submit(name, keys...)
	for {
		q := p.next()
		if q.id != id {
			p.t.Fatalf("got %s in session %d", q, id)
		}
		if q.state != submitComplete {
			return q
		}
		var outputs []string
		for _, key := range q.keys {
			outputs = append(outputs, other.output(p, q.name, key))
		}
		p.answer(q, outputs...)
	}
}

// output is query for one key that must succeed.
func (p *peer) output(other *peer, name, key string) string {
	p.t.Helper()
	q := p.query(other, name, key)
	if q.state != replyComplete || len(q.outputs) != 1 || len(q.keys) != 0 {
		p.t.Fatalf("query %q: got %s, want a reply with one output and no key", name, q)
	}
	return q.outputs[0]
}
