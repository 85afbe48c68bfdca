package main

import (
	"bufio"
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"

	"storj.io/drpc/drpcconn"

	"github.com/pluginart/pluginart/bench/internal/prefixed"
	"github.com/pluginart/pluginart/bench/pb"
)

// drpc runs one call at a time on a connection, so each caller has its own.
var drpc = system{"drpc", func(b *bench, n needs) (*pair, error) {
	p, conns, err := b.dialProgram("plugins/drpc", n.callers)
	if err != nil {
		return nil, err
	}
	var clients []pb.DRPCEchoClient
	for _, conn := range conns {
		clients = append(clients, pb.NewDRPCEchoClient(drpcconn.New(conn)))
	}
	p.echo = func(ctx context.Context, caller int, data []byte) ([]byte, error) {
		res, err := clients[caller].Echo(ctx, &pb.Data{Data: data})
		return res.GetData(), err
	}
	p.stream = func(ctx context.Context, count int, data []byte, each func([]byte) error) error {
		stream, err := clients[0].Stream(ctx, &pb.Repeat{Count: uint32(count), Data: data})
		if err != nil {
			return err
		}
		return errors.Join(receiveAll(stream.Recv, each), stream.Close())
	}
	return p, nil
}}

var bareSocket = system{"bare socket", func(b *bench, _ needs) (*pair, error) {
	p, conns, err := b.dialProgram("plugins/socket", 1)
	if err != nil {
		return nil, err
	}
	var buf []byte
	in := bufio.NewReader(conns[0])
	p.echo = func(_ context.Context, _ int, data []byte) (_ []byte, err error) {
		buf = prefixed.Append(buf[:0], data)
		if _, err := conns[0].Write(buf); err != nil {
			return nil, err
		}
		if buf, err = prefixed.Read(in, buf); err != nil {
			return nil, err
		}
		return buf[prefixed.HeaderSize:], nil
	}
	return p, nil
}}

// dialProgram starts a program on a Unix socket and connects to it n times.
func (b *bench) dialProgram(dir string, n int) (*pair, []net.Conn, error) {
	path := filepath.Join(b.dir, filepath.Base(dir)+".sock")
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close() //nolint:errcheck // The program has its own copy.
	pid, stop, err := b.serveOn(listener, dir)
	if err != nil {
		return nil, nil, err
	}
	var conns []net.Conn
	p := &pair{pids: []int{pid}, stop: func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
		stop()
	}}
	for range n {
		conn, err := net.Dial("unix", path)
		if err != nil {
			p.stop()
			return nil, nil, err
		}
		conns = append(conns, conn)
	}
	return p, conns, nil
}

// serveOn starts a program with the listener as its descriptor 3.
func (b *bench) serveOn(listener interface{ File() (*os.File, error) }, dir string, args ...string) (pid int, stop func(), err error) {
	program, err := b.program(dir)
	if err != nil {
		return 0, nil, err
	}
	file, err := listener.File()
	if err != nil {
		return 0, nil, err
	}
	defer file.Close() //nolint:errcheck // The program has its own copy.
	cmd := exec.Command(program, args...)
	cmd.ExtraFiles = []*os.File{file}
	if stop, err = spawn(cmd); err != nil {
		return 0, nil, err
	}
	return cmd.Process.Pid, stop, nil
}
