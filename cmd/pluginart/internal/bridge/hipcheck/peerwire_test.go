package hipcheck_test

// The files named peer* stand in for hc. They share no code with the bridge:
// messages go through the protobuf library's own encoder, from the table below.

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

// layouts lists each message's fields by number, from 1.
var layouts = map[string]string{
	"Empty":    "",
	"Ask":      "empty:Empty",
	"Text":     "text:string",
	"Schemas":  "name:string key:string output:string",
	"Verdict":  "status:int32 message:string",
	"Envelope": "query:Query",
	"Query":    "id:int32 state:int32 publisher:string plugin:string name:string keys:[]string outputs:[]string concerns:[]string split:bool",
}

var protocol = sync.OnceValue(func() protoreflect.MessageDescriptors {
	file := &descriptorpb.FileDescriptorProto{Name: new("peer.proto"), Syntax: new("proto3")}
	for name, layout := range layouts {
		m := &descriptorpb.DescriptorProto{Name: &name}
		for i, entry := range strings.Fields(layout) {
			field, kind, _ := strings.Cut(entry, ":")
			f := &descriptorpb.FieldDescriptorProto{Name: &field, Number: new(int32(i + 1))}
			kind, repeated := strings.CutPrefix(kind, "[]")
			if repeated {
				f.Label = descriptorpb.FieldDescriptorProto_LABEL_REPEATED.Enum()
			}
			if n, ok := descriptorpb.FieldDescriptorProto_Type_value["TYPE_"+strings.ToUpper(kind)]; ok {
				f.Type = descriptorpb.FieldDescriptorProto_Type(n).Enum()
			} else {
				f.TypeName = new("." + kind)
			}
			m.Field = append(m.Field, f)
		}
		file.MessageType = append(file.MessageType, m)
	}
	return must(protodesc.NewFile(file, nil)).Messages()
})

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func blank(name protoreflect.Name) *dynamicpb.Message {
	return dynamicpb.NewMessage(protocol().ByName(name))
}

func filled(name protoreflect.Name, fields map[string]any) *dynamicpb.Message {
	m := blank(name)
	return must(m, protojson.Unmarshal(must(json.Marshal(fields)), m))
}

func field(m protoreflect.Message, name protoreflect.Name) protoreflect.Value {
	return m.Get(m.Descriptor().Fields().ByName(name))
}

const (
	failed = iota
	submitComplete
	replyInProgress
	replyComplete
	submitInProgress
)

type query struct {
	id, state               int32
	publisher, plugin, name string
	keys, outputs, concerns []string
	split                   bool
}

func (q query) String() string {
	return fmt.Sprintf("id=%d state=%d %s/%s/%s keys=%.60q outputs=%.60q concerns=%.60q split=%t",
		q.id, q.state, q.publisher, q.plugin, q.name, q.keys, q.outputs, q.concerns, q.split)
}

func (q *query) lists() map[protoreflect.Name]*[]string {
	return map[protoreflect.Name]*[]string{"keys": &q.keys, "outputs": &q.outputs, "concerns": &q.concerns}
}

func (q query) envelope() *dynamicpb.Message {
	m, envelope := blank("Query"), blank("Envelope")
	fields := m.Descriptor().Fields()
	for name, v := range map[protoreflect.Name]any{
		"id": q.id, "state": q.state, "publisher": q.publisher, "plugin": q.plugin, "name": q.name, "split": q.split,
	} {
		m.Set(fields.ByName(name), protoreflect.ValueOf(v))
	}
	for name, texts := range q.lists() {
		for _, text := range *texts {
			m.Mutable(fields.ByName(name)).List().Append(protoreflect.ValueOf(text))
		}
	}
	envelope.Set(envelope.Descriptor().Fields().ByNumber(1), protoreflect.ValueOf(m))
	return envelope
}

func queryIn(envelope *dynamicpb.Message) query {
	m := field(envelope, "query").Message()
	q := query{
		id: int32(field(m, "id").Int()), state: int32(field(m, "state").Int()), split: field(m, "split").Bool(),
		publisher: field(m, "publisher").String(), plugin: field(m, "plugin").String(), name: field(m, "name").String(),
	}
	for name, texts := range q.lists() {
		list := field(m, name).List()
		for i := range list.Len() {
			*texts = append(*texts, list.Get(i).String())
		}
	}
	return q
}

// decodeQuery, like hc, refuses a string that is not UTF-8.
func decodeQuery(data []byte) (query, error) {
	envelope := blank("Envelope")
	err := proto.Unmarshal(data, envelope)
	return queryIn(envelope), err
}
