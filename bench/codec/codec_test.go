package codec

import (
	"fmt"
	"reflect"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"
	"google.golang.org/protobuf/proto"

	"github.com/pluginart/pluginart/bench/codec/ours"
	"github.com/pluginart/pluginart/bench/codec/pb"
	"github.com/pluginart/pluginart/bench/codec/stock"
	"github.com/pluginart/pluginart/runtime/codec"
)

// BenchmarkRoundTrip encodes an order and decodes it into a new value. Every
// codec reuses its buffer. flatc's checks nothing and leaves the vector of bytes
// pointing into that buffer; the other two check the message and copy.
func BenchmarkRoundTrip(b *testing.B) {
	for _, lines := range []int{10, 1000} {
		o := order(lines)
		b.Run(fmt.Sprintf("lines=%d/codec=pluginart", lines), func(b *testing.B) {
			measure(b, o, deepEqual, func(in *ours.Order) (*ours.Order, int, error) {
				e, err := codec.Encode(in)
				if err != nil {
					return nil, 0, err
				}
				defer e.Release()
				out := new(ours.Order)
				return out, len(e.Bytes()), codec.Unmarshal(e.Bytes(), out)
			})
		})
		b.Run(fmt.Sprintf("lines=%d/codec=flatc", lines), func(b *testing.B) {
			builder := flatbuffers.NewBuilder(0)
			measure(b, asStock(o), deepEqual, func(in *stock.OrderT) (*stock.OrderT, int, error) {
				builder.Reset()
				builder.Finish(in.Pack(builder))
				buf := builder.FinishedBytes()
				return stock.GetRootAsOrder(buf, 0).UnPack(), len(buf), nil
			})
		})
		b.Run(fmt.Sprintf("lines=%d/codec=protobuf", lines), func(b *testing.B) {
			var buf []byte
			measure(b, asProtobuf(o), protoEqual, func(in *pb.Order) (_ *pb.Order, _ int, err error) {
				if buf, err = (proto.MarshalOptions{}).MarshalAppend(buf[:0], in); err != nil {
					return nil, 0, err
				}
				out := new(pb.Order)
				return out, len(buf), proto.Unmarshal(buf, out)
			})
		})
	}
}

// measure compares only the last result, since a comparison costs more than a round trip.
func measure[T any](b *testing.B, in T, equal func(a, b T) bool, roundTrip func(T) (out T, size int, err error)) {
	b.ReportAllocs()
	var (
		out  T
		size int
		err  error
	)
	for b.Loop() {
		if out, size, err = roundTrip(in); err != nil {
			b.Fatal(err)
		}
	}
	if !equal(in, out) {
		b.Fatal("the message changed on its way")
	}
	b.ReportMetric(float64(size), "wire-bytes")
}

func deepEqual[T any](a, b T) bool { return reflect.DeepEqual(a, b) }

func protoEqual(a, b *pb.Order) bool { return proto.Equal(a, b) }
