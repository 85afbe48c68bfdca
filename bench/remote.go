package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/pluginart/pluginart/bench/internal/certs"
	"github.com/pluginart/pluginart/bench/pb"
)

var grpcTLS = system{"gRPC with TLS", func(b *bench, _ needs) (*pair, error) {
	dir, err := b.certificates()
	if err != nil {
		return nil, err
	}
	config, err := certs.Load(dir)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer listener.Close() //nolint:errcheck // The program has its own copy.
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(credentials.NewTLS(config)))
	if err != nil {
		return nil, err
	}
	pid, stop, err := b.serveOn(listener, "plugins/grpctls", dir)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	p := grpcPair(pb.NewEchoClient(conn))
	p.pids, p.stop = []int{pid}, func() {
		_ = conn.Close()
		stop()
	}
	return p, nil
}}

// pluginartTLS has one hop more than gRPC: from `pluginart serve` to its plugin.
var pluginartTLS = system{"pluginart serve with TLS", func(b *bench, _ needs) (*pair, error) {
	dir, err := b.certificates()
	if err != nil {
		return nil, err
	}
	cert, key := filepath.Join(dir, certs.Cert), filepath.Join(dir, certs.Key)
	address, pid, stop, err := b.serve("--cert", cert, "--key", key, "--client-ca", cert)
	if err != nil {
		return nil, err
	}
	p, err := b.openWith(fmt.Sprintf("address = %q\ntls = { ca = %q, cert = %[2]q, key = %q }", address, cert, key))
	if err != nil {
		stop()
		return nil, err
	}
	closeHost := p.stop
	p.stop = func() {
		closeHost()
		stop()
	}
	if p.pids, err = withChildren(pid); err != nil {
		p.stop()
		return nil, err
	}
	return p, nil
}}

func (b *bench) certificates() (string, error) {
	dir, err := os.MkdirTemp(b.dir, "certs")
	if err != nil {
		return "", err
	}
	return dir, certs.Write(dir)
}

// serve starts `pluginart serve` on loopback, and learns its address from its log.
func (b *bench) serve(args ...string) (address string, pid int, stop func(), err error) {
	cli, err1 := b.program(cliPackage)
	program, err2 := b.program("plugins/pluginart")
	manifest, err3 := b.manifest("served.toml", fmt.Sprintf("path = %q", program))
	if err := errors.Join(err1, err2, err3); err != nil {
		return "", 0, nil, err
	}
	cmd := exec.Command(cli, append([]string{"serve", "--manifest", manifest, "--listen", "127.0.0.1:0", "--log-format", "json"}, args...)...)
	log, err := cmd.StderrPipe()
	if err != nil {
		return "", 0, nil, err
	}
	if stop, err = spawn(cmd); err != nil {
		return "", 0, nil, err
	}
	defer time.AfterFunc(time.Minute, func() { _ = log.Close() }).Stop()
	var record struct{ Address string }
	var last string
	for lines := bufio.NewScanner(log); record.Address == ""; {
		if !lines.Scan() {
			stop()
			return "", 0, nil, fmt.Errorf("pluginart serve did not start: %s", last)
		}
		last = lines.Text()
		_ = json.Unmarshal(lines.Bytes(), &record) // A fatal error is plain text.
	}
	go io.Copy(io.Discard, log) //nolint:errcheck // It ends with the program.
	return record.Address, cmd.Process.Pid, stop, nil
}
