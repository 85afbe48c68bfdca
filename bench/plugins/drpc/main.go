// The echo service on drpc. It accepts on the Unix socket that is descriptor 3.
package main

import (
	"context"
	"log"
	"net"
	"os"

	"storj.io/drpc/drpcmux"
	"storj.io/drpc/drpcserver"

	"github.com/pluginart/pluginart/bench/pb"
)

type server struct{ pb.DRPCEchoUnimplementedServer }

func (*server) Echo(_ context.Context, req *pb.Data) (*pb.Data, error) { return req, nil }

func (*server) Stream(req *pb.Repeat, stream pb.DRPCEcho_StreamStream) error {
	for range req.Count {
		if err := stream.Send(&pb.Data{Data: req.Data}); err != nil {
			return err
		}
	}
	return nil
}

func main() {
	listener, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		log.Fatal(err)
	}
	mux := drpcmux.New()
	if err := pb.DRPCRegisterEcho(mux, &server{}); err != nil {
		log.Fatal(err)
	}
	log.Fatal(drpcserver.New(mux).Serve(context.Background(), listener))
}
