package main

import (
	"context"
	"errors"
	"io"
	"net/rpc"
	"os/exec"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/pluginart/pluginart/bench/internal/goplugin"
	"github.com/pluginart/pluginart/bench/internal/work"
	"github.com/pluginart/pluginart/bench/pb"
)

var goPluginGRPC = system{"go-plugin, gRPC", func(b *bench, n needs) (*pair, error) {
	program, err := b.program("plugins/grpc")
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program)
	cmd.Env = []string{work.Variable + "=" + n.work.String()}
	return openGoPlugin(cmd, goplugin.GRPC{Callbacks: n.callbacks})
}}

var goPluginNetRPC = system{"go-plugin, net/rpc", func(b *bench, _ needs) (*pair, error) {
	program, err := b.program("plugins/netrpc")
	if err != nil {
		return nil, err
	}
	return openGoPlugin(exec.Command(program), goplugin.NetRPC{})
}}

func openGoPlugin(cmd *exec.Cmd, kind plugin.Plugin) (*pair, error) {
	client := plugin.NewClient(&plugin.ClientConfig{
		HandshakeConfig:  goplugin.Handshake,
		Plugins:          plugin.PluginSet{"echo": kind},
		Cmd:              cmd,
		AllowedProtocols: []plugin.Protocol{plugin.ProtocolNetRPC, plugin.ProtocolGRPC},
		Logger:           hclog.NewNullLogger(),
	})
	var dispensed any
	protocol, err := client.Client()
	if err == nil {
		dispensed, err = protocol.Dispense("echo")
	}
	if err != nil {
		client.Kill()
		return nil, err
	}
	p := &pair{}
	switch c := dispensed.(type) {
	case pb.EchoClient:
		p = grpcPair(c)
	case *rpc.Client:
		p.echo = func(_ context.Context, _ int, data []byte) (res []byte, err error) {
			err = c.Call("Plugin.Echo", data, &res)
			return res, err
		}
	}
	p.pids, p.stop = []int{cmd.Process.Pid}, client.Kill
	return p, nil
}

func grpcPair(client pb.EchoClient) *pair {
	unary := func(method func(context.Context, *pb.Data, ...grpc.CallOption) (*pb.Data, error)) call {
		return func(ctx context.Context, _ int, data []byte) ([]byte, error) {
			res, err := method(ctx, &pb.Data{Data: data})
			return res.GetData(), err
		}
	}
	return &pair{
		echo: unary(client.Echo), relay: unary(client.Relay),
		stream: func(ctx context.Context, count int, data []byte, each func([]byte) error) error {
			stream, err := client.Stream(ctx, &pb.Repeat{Count: uint32(count), Data: data})
			if err != nil {
				return err
			}
			return receiveAll(stream.Recv, each)
		},
	}
}

func receiveAll(receive func() (*pb.Data, error), each func([]byte) error) error {
	for {
		item, err := receive()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = each(item.Data)
		}
		if err != nil {
			return err
		}
	}
}
