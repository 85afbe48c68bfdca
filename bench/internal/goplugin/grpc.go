// Package goplugin is the glue that both sides of a go-plugin plugin need.
package goplugin

import (
	"context"
	"sync"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/pluginart/pluginart/bench/internal/work"
	"github.com/pluginart/pluginart/bench/pb"
)

// Handshake is shared by the host and the plugins.
var Handshake = plugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "BENCH_PLUGIN", MagicCookieValue: "echo"}

// mirrorID is the broker stream on which the host serves callbacks.
const mirrorID = 1

// GRPC is the echo plugin over gRPC. Its client is a pb.EchoClient.
type GRPC struct {
	plugin.NetRPCUnsupportedPlugin
	// Callbacks makes the host serve Echo to the plugin.
	Callbacks bool
}

// GRPCServer registers the service. It dials the host once, not on each callback.
func (GRPC) GRPCServer(broker *plugin.GRPCBroker, s *grpc.Server) error {
	pb.RegisterEchoServer(s, &Server{host: sync.OnceValues(func() (pb.EchoClient, error) {
		conn, err := broker.Dial(mirrorID)
		return pb.NewEchoClient(conn), err
	})})
	return nil
}

// GRPCClient returns the client.
func (p GRPC) GRPCClient(_ context.Context, broker *plugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	if p.Callbacks {
		go broker.AcceptAndServe(mirrorID, func(opts []grpc.ServerOption) *grpc.Server {
			s := grpc.NewServer(opts...)
			pb.RegisterEchoServer(s, &Server{})
			return s
		})
	}
	return pb.NewEchoClient(conn), nil
}

// Server is the echo service for gRPC.
type Server struct {
	pb.UnimplementedEchoServer
	host func() (pb.EchoClient, error)
}

// Echo returns its request.
func (*Server) Echo(_ context.Context, req *pb.Data) (*pb.Data, error) {
	work.Do()
	return req, nil
}

// Stream sends the data count times.
func (*Server) Stream(req *pb.Repeat, stream grpc.ServerStreamingServer[pb.Data]) error {
	for range req.Count {
		if err := stream.Send(&pb.Data{Data: req.Data}); err != nil {
			return err
		}
	}
	return nil
}

// Relay returns what the host's Echo does.
func (s *Server) Relay(ctx context.Context, req *pb.Data) (*pb.Data, error) {
	host, err := s.host()
	if err != nil {
		return nil, err
	}
	return host.Echo(ctx, req)
}
