// This is the Go side of the language pairs: a plugin or, given a manifest, a
// host. pairs_test.go says what each does.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log"
	"math"
	"os"
	"slices"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
	"github.com/pluginart/pluginart/testdata/contracts/go/forms"
)

func main() {
	var err error
	switch ctx := context.Background(); {
	case len(os.Args) == 1:
		plugin.Main(every.NewMirrorService(mirror{}), forms.NewMirrorService(formsMirror{}))
	case os.Args[1] == "--forms":
		err = runHost(ctx, echoForms, os.Args[2], os.Args[3:])
	case os.Args[1] == "--details":
		err = runHost(ctx, collectDetails, os.Args[2], os.Args[3:])
	default:
		err = runHost(ctx, tour, os.Args[1], os.Args[2:])
	}
	if err != nil {
		log.Fatal(err)
	}
}

type formsMirror struct {
	forms.UnimplementedMirrorHandler
}

func (formsMirror) Echo(_ context.Context, value *forms.Forms) (*forms.Forms, error) {
	return value, nil
}

func echoForms(ctx context.Context, conn rpc.Conn, messages [][]byte) (results [][]byte, _ error) {
	for _, message := range messages {
		value := new(forms.Forms)
		if err := codec.Unmarshal(message, value); err != nil {
			return nil, err
		}
		value, err := forms.NewMirrorClient(conn).Echo(ctx, value)
		if err != nil {
			return nil, err
		}
		result, err := codec.Marshal(value)
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, nil
}

func collectDetails(ctx context.Context, conn rpc.Conn, messages [][]byte) ([][]byte, error) {
	_, failure := visit(ctx, every.NewMirrorClient(conn), messages[0])
	item, hasItem := rpc.DetailOf[every.EveryItem](failure)
	value, hasValue := rpc.DetailOf[every.Everything](failure)
	if !errors.Is(failure, fs.ErrNotExist) || !hasItem || !hasValue {
		return nil, fmt.Errorf("the wrong outcome: %w", failure)
	}
	first, err1 := codec.Marshal(item)
	second, err2 := codec.Marshal(value)
	return [][]byte{first, second}, errors.Join(err1, err2)
}

type mirror struct{}

func (mirror) Echo(ctx context.Context, value *every.Everything) (*every.Everything, error) {
	item, err := every.NewHarbourClient(plugin.Host(ctx)).Find(ctx, &every.EveryPartsItem{Label: value.Name})
	if err != nil {
		return nil, rpc.WithDetails(err, value)
	}
	value.Name = item.Note
	return value, nil
}

func (mirror) Repeat(_ context.Context, node *every.Node, send func(*every.Node) error) error {
	for _, kid := range node.Kids {
		if err := send(kid); err != nil {
			return err
		}
	}
	return nil
}

func (mirror) Gather(_ context.Context, nodes iter.Seq2[*every.Node, error]) (*every.Node, error) {
	kids, err := collect(nodes)
	return &every.Node{Kids: kids}, err
}

func (mirror) Relay(_ context.Context, values iter.Seq2[*every.Everything, error], send func(*every.Everything) error) error {
	for value, err := range values {
		if err == nil {
			err = send(value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type harbour struct{}

func (harbour) Find(_ context.Context, item *every.EveryPartsItem) (*every.EveryItem, error) {
	if item.Label == "missing" {
		return nil, rpc.WithDetails(fs.ErrNotExist, &every.EveryItem{Serial: math.MaxUint64})
	}
	return &every.EveryItem{Note: item.Label}, nil
}

func runHost(ctx context.Context, send func(context.Context, rpc.Conn, [][]byte) ([][]byte, error), manifest string, plugins []string) (err error) {
	var messages [][]byte
	if err := json.NewDecoder(os.Stdin).Decode(&messages); err != nil {
		return err
	}
	h, err := host.Open(ctx, manifest, host.WithServices(every.NewHarbourService(harbour{})))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	results := map[string][][]byte{}
	for _, name := range plugins {
		if results[name], err = send(ctx, h.Plugin(name), messages); err != nil {
			return err
		}
	}
	return json.NewEncoder(os.Stdout).Encode(results)
}

func tour(ctx context.Context, conn rpc.Conn, messages [][]byte) (results [][]byte, err error) {
	client := every.NewMirrorClient(conn)
	values := make([]*every.Everything, len(messages))
	for i, message := range messages {
		if values[i], err = visit(ctx, client, message); err != nil {
			return nil, err
		}
	}
	for value, err := range client.Relay(ctx, slices.Values(values)) {
		if err != nil {
			return nil, err
		}
		message, err := codec.Marshal(value)
		if err != nil {
			return nil, err
		}
		results = append(results, message)
	}
	return results, nil
}

func visit(ctx context.Context, client *every.MirrorClient, message []byte) (*every.Everything, error) {
	value := new(every.Everything)
	if err := codec.Unmarshal(message, value); err != nil {
		return nil, err
	}
	value, err := client.Echo(ctx, value)
	if err != nil || value.Tree == nil {
		return value, err
	}
	kids, err := collect(client.Repeat(ctx, value.Tree))
	if err != nil {
		return nil, err
	}
	gathered, err := client.Gather(ctx, slices.Values(kids))
	if err != nil {
		return nil, err
	}
	value.Tree.Kids = gathered.Kids
	return value, nil
}

func collect(stream iter.Seq2[*every.Node, error]) (nodes []*every.Node, _ error) {
	for node, err := range stream {
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
}
