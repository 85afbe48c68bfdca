package host_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// soakRequest returns a request that no other call has. A few take several frames.
func soakRequest(id int, random *rand.Rand) *msg {
	size := random.IntN(256)
	if random.IntN(200) == 0 {
		size = random.IntN(200_000)
	}
	text := strconv.Itoa(id)
	return &msg{Text: text, N: int64(id), Data: bytes.Repeat([]byte(text), size/len(text))}
}

// soakCalls return a call's error, or an untyped one if its reply is not its own.
var soakCalls = []struct {
	name       string
	idempotent bool
	run        func(ctx context.Context, s *soak, req *msg) error
}{
	{"plain", false, func(ctx context.Context, s *soak, req *msg) error {
		res, err := s.client.Echo(ctx, req)
		return ownReply(res, err, req)
	}},
	{"idempotent", true, idempotent("echo ")},
	{"through a peer", true, idempotent("peer-idem q echo ")},
	{"through the host and back in", true, idempotent("back again ")},
	{"callback", false, func(ctx context.Context, s *soak, req *msg) error {
		runs := new(atomic.Int32)
		s.runs.Store(req.N, runs)
		defer s.runs.Delete(req.N)
		res, err := s.client.Do(ctx, &msg{Text: "back " + req.Text, N: req.N})
		if n := runs.Load(); n > 1 || n == 0 && err == nil {
			return fmt.Errorf("its handler ran %d times", n)
		}
		return ownReply(res, err, &msg{Text: req.Text, N: req.N})
	}},
	{"cached, through a peer", false, func(ctx context.Context, s *soak, req *msg) error {
		reloads := s.reloads.Load()
		res, err := s.client.Memo(ctx, &msg{Text: []string{"pid", "peer q pid"}[req.N%2], N: req.N % 8})
		if err != nil {
			return err
		}
		if by, ok := s.replaced.Load(int(res.N)); ok && by.(int64) <= reloads {
			return fmt.Errorf("its reply is from process %d, which a reload had replaced", res.N)
		}
		return nil
	}},
	{"cancelled client stream", false, func(ctx context.Context, s *soak, _ *msg) error {
		own, cancel := context.WithCancel(ctx)
		defer cancel()
		_, err := s.client.Up(own, func(yield func(*msg) bool) {
			yield(&msg{Text: "doomed"})
			cancel()
		})
		if err == nil {
			return errors.New("it succeeded")
		} else if rpc.CodeOf(err) == rpc.Canceled {
			return nil
		}
		return err
	}},
	{"server stream", false, func(ctx context.Context, s *soak, req *msg) error {
		return ownItems(s.client.Down(ctx, &msg{Text: "pid", N: 4, Data: req.Data}), req, false)
	}},
	{"abandoned stream", false, func(ctx context.Context, s *soak, req *msg) error {
		return ownItems(s.client.Down(ctx, &msg{Text: "pid", N: 12, Data: req.Data}), req, true)
	}},
	{"client stream", false, func(ctx context.Context, s *soak, req *msg) error {
		res, err := s.client.Up(ctx, items(&msg{N: req.N, Data: req.Data}, &msg{N: 1}, &msg{N: req.N}))
		return ownReply(res, err, &msg{N: 2*req.N + 1})
	}},
	{"two-way stream", false, func(ctx context.Context, s *soak, req *msg) error {
		item := func(n int64) *msg { return &msg{N: n, Data: req.Data} }
		return ownItems(s.client.Both(ctx, items(item(0), item(1), item(2), item(3))), req, false)
	}},
}

func idempotent(command string) func(context.Context, *soak, *msg) error {
	return func(ctx context.Context, s *soak, req *msg) error {
		res, err := s.client.Idem(ctx, &msg{Text: command + req.Text, N: req.N})
		return ownReply(res, err, &msg{Text: req.Text, N: req.N})
	}
}

// callback is the host's service.
func (s *soak) callback(ctx context.Context, req *msg) (*msg, error) {
	if text, again := strings.CutPrefix(req.Text, "again "); again {
		return s.client.Do(ctx, &msg{Text: "echo " + text, N: req.N})
	}
	if req.Text == "hold" {
		<-ctx.Done()
	}
	if runs, open := s.runs.Load(req.N); open {
		runs.(*atomic.Int32).Add(1)
	}
	return req, nil
}

func ownReply(res *msg, err error, want *msg) error {
	if err == nil && (res.Text != want.Text || res.N != want.N || !bytes.Equal(res.Data, want.Data)) {
		return fmt.Errorf("got the reply %q %d %.40q, want %q %d %.40q", res.Text, res.N, res.Data, want.Text, want.N, want.Data)
	}
	return err
}

// ownItems wants four items in order, and then the end unless it leaves.
func ownItems(stream iter.Seq2[*msg, error], req *msg, leave bool) error {
	var n int64
	for res, err := range stream {
		if err := ownReply(res, err, &msg{N: n, Data: req.Data}); err != nil {
			return err
		}
		if n++; n == 4 && leave {
			break
		}
	}
	if n != 4 {
		return fmt.Errorf("got %d items and no error, want 4", n)
	}
	return nil
}
