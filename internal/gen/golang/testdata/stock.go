// Command stock passes a message from our generated code to flatc's, and back.
package main

import (
	"fmt"
	"log"
	"reflect"

	flatbuffers "github.com/google/flatbuffers/go"

	"example.com/user/ours"
	"example.com/user/stock"
	"github.com/pluginart/pluginart/runtime/codec"
)

func main() {
	sent := &ours.Box{
		Label: "crate", Spot: &ours.Spot{Flag: true, X: 1.5}, Spots: []ours.Spot{{}, {X: -2}},
		Parts: []*ours.Part{ours.NewPart(), {Name: "bolt"}}, Extra: &ours.Part{Name: "nut", Count: 4},
		Sizes: []int64{1 << 60}, Words: []string{"", "w"}, Limit: new(int32(0)),
	}
	b, err := codec.Marshal(sent)
	if err != nil {
		log.Fatal(err)
	}

	box := stock.GetRootAsBox(b, 0)
	var (
		spot                 stock.Spot
		first, second, extra stock.Part
		member               flatbuffers.Table
	)
	box.Spots(&spot, 1)
	box.Parts(&first, 0)
	box.Parts(&second, 1)
	box.Extra(&member)
	extra.Init(member.Bytes, member.Pos)
	fmt.Println(string(box.Label()), box.Mood(), box.Spot(nil).Flag(), box.Spot(nil).X(), spot.X(),
		first.Count(), string(second.Name()), second.Count(), box.ExtraType(), string(extra.Name()),
		box.Sizes(0), string(box.Words(1)), *box.Limit())

	builder, got := flatbuffers.NewBuilder(0), new(ours.Box)
	builder.Finish(box.UnPack().Pack(builder))
	fmt.Println(codec.Unmarshal(builder.FinishedBytes(), got), reflect.DeepEqual(got, sent))

	builder.Reset()
	builder.Finish((&stock.BoxT{Label: "no extra"}).Pack(builder))
	fmt.Println(codec.Unmarshal(builder.FinishedBytes(), got))
	_, err = codec.Marshal(&ours.Box{})
	fmt.Println(err)
}
