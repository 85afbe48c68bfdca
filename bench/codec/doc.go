// Package codec measures pluginart's generated codec beside flatc's Go object
// API and protobuf, and the time that generating code takes.
package codec

// The peers' code is committed. To write it again, with protoc-gen-go on PATH:
//
//	flatc --go --gen-object-api --gen-onefile --go-namespace stock -o stock order.fbs && gofmt -w stock
//	protoc --go_out=. order.proto

//go:generate go run -C ../.. ./cmd/pluginart generate bench/codec/order.fbs --go bench/codec/ours
