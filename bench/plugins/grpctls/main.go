// The echo service on gRPC with mutual TLS. It accepts on the TCP socket that is
// descriptor 3, and its argument is the folder of the certificates.
package main

import (
	"log"
	"net"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/pluginart/pluginart/bench/internal/certs"
	"github.com/pluginart/pluginart/bench/internal/goplugin"
	"github.com/pluginart/pluginart/bench/pb"
)

func main() {
	config, err := certs.Load(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		log.Fatal(err)
	}
	s := grpc.NewServer(grpc.Creds(credentials.NewTLS(config)))
	pb.RegisterEchoServer(s, &goplugin.Server{})
	log.Fatal(s.Serve(listener))
}
