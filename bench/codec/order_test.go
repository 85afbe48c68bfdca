package codec

import (
	"bytes"
	"fmt"

	"github.com/pluginart/pluginart/bench/codec/ours"
	"github.com/pluginart/pluginart/bench/codec/pb"
	"github.com/pluginart/pluginart/bench/codec/stock"
)

func order(lines int) *ours.Order {
	o := &ours.Order{
		ID: 7_301_554_210_987, PlacedAt: 1_790_000_000_123, Status: ours.StatusPaid,
		Customer: &ours.Customer{
			ID: 48_112, Name: "Example Trading Company", Email: "orders@example.com",
			Address: &ours.Address{Street: "14 Harbour Road", City: "Portsmouth", Postcode: "PO1 3AX", Place: &ours.Place{Latitude: 50.8, Longitude: -1.1}},
		},
		Payment:   &ours.Card{Holder: "Example Trading Company", LastDigits: 4242},
		Signature: bytes.Repeat([]byte{0x5a, 0xc3}, 32),
	}
	for i := range 16 {
		o.Scores = append(o.Scores, 1/float32(i+1))
	}
	for i := range lines {
		o.Lines = append(o.Lines, &ours.Line{
			Sku: fmt.Sprintf("HW-%06d", 37*i), Title: fmt.Sprintf("Stainless steel bolt, M8 by %d mm", 20+i),
			Quantity: uint32(1 + i%12), Cents: int64(249 + 130*i), Weight: 0.25 * float32(i+1), Gift: i%4 == 0,
			Tags: []string{"hardware", "outdoor", "bulk"}[:1+i%3],
		})
	}
	return o
}

func asStock(o *ours.Order) *stock.OrderT {
	c, a, card := o.Customer, o.Customer.Address, o.Payment.(*ours.Card)
	out := &stock.OrderT{
		Id: o.ID, PlacedAt: o.PlacedAt, Status: stock.Status(o.Status), Scores: o.Scores, Signature: o.Signature,
		Customer: &stock.CustomerT{Id: c.ID, Name: c.Name, Email: c.Email, Address: &stock.AddressT{
			Street: a.Street, City: a.City, Postcode: a.Postcode, Place: (*stock.PlaceT)(a.Place),
		}},
		Payment: &stock.PaymentT{Type: stock.PaymentCard, Value: (*stock.CardT)(card)},
	}
	for _, l := range o.Lines {
		out.Lines = append(out.Lines, (*stock.LineT)(l))
	}
	return out
}

func asProtobuf(o *ours.Order) *pb.Order {
	c, a, card := o.Customer, o.Customer.Address, o.Payment.(*ours.Card)
	out := &pb.Order{
		Id: o.ID, PlacedAt: o.PlacedAt, Status: pb.Status(o.Status), Scores: o.Scores, Signature: o.Signature,
		Customer: &pb.Customer{Id: c.ID, Name: c.Name, Email: c.Email, Address: &pb.Address{
			Street: a.Street, City: a.City, Postcode: a.Postcode, Place: &pb.Place{Latitude: a.Place.Latitude, Longitude: a.Place.Longitude},
		}},
		Payment: &pb.Order_Card{Card: &pb.Card{Holder: card.Holder, LastDigits: card.LastDigits}},
	}
	for _, l := range o.Lines {
		out.Lines = append(out.Lines, &pb.Line{Sku: l.Sku, Title: l.Title, Quantity: l.Quantity, Cents: l.Cents, Weight: l.Weight, Gift: l.Gift, Tags: l.Tags})
	}
	return out
}
