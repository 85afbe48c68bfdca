package rpc_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func chunk(b []byte) *testapi.Msg { return &testapi.Msg{Data: b} }

// copier sends back the file that it gets, and tells how that ended.
type copier struct {
	testapi.UnimplementedTestHandler
	ended chan error
}

func (c copier) Both(_ context.Context, reqs iter.Seq2[*testapi.Msg, error], send func(*testapi.Msg) error) error {
	r := rpc.ChunkReader(reqs, (*testapi.Msg).GetData)
	defer func() { _ = r.Close() }()
	_, err := io.CopyBuffer(rpc.ChunkWriter(send, chunk), r, make([]byte, 1000_000))
	c.ended <- err
	return err
}

func copyThrough(t *testing.T, r io.Reader) (io.ReadCloser, chan error) {
	c := copier{ended: make(chan error, 1)}
	client := testapi.NewTestClient(plugintest.Start(t, testapi.NewTestService(c)))
	back := rpc.ChunkReader(client.Both(rpc.Chunks(t.Context(), r, chunk)), (*testapi.Msg).GetData)
	t.Cleanup(func() { _ = back.Close() })
	return back, c.ended
}

func TestAFileGoesThroughACall(t *testing.T) {
	for _, size := range []int{0, 1, 3<<20 + 1} {
		file := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(file)
		back, _ := copyThrough(t, iotest.DataErrReader(bytes.NewReader(file)))
		if err := iotest.TestReader(back, file); err != nil {
			t.Errorf("%d bytes: %.200v", size, err)
		}
	}
}

func TestAFailedReadIsNotTheEndOfTheFile(t *testing.T) {
	rest, breakOff := io.Pipe()
	back, ended := copyThrough(t, io.MultiReader(strings.NewReader("half"), rest))
	if _, err := io.ReadFull(back, make([]byte, 4)); err != nil {
		t.Fatal(err)
	}
	breakOff.CloseWithError(fs.ErrPermission)
	if _, err := io.ReadAll(back); !errors.Is(err, fs.ErrPermission) || rpc.CodeOf(err) != rpc.PermissionDenied {
		t.Errorf("the caller got %v", err)
	}
	if <-ended == nil {
		t.Error("the handler took half a file for a whole one")
	}

	failed := func(yield func(*testapi.Msg, error) bool) { yield(nil, io.EOF) }
	if _, err := io.ReadAll(rpc.ChunkReader(failed, (*testapi.Msg).GetData)); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a stream that failed with io.EOF gave %v", err)
	}
}

func TestClosingAChunkReaderEndsTheCall(t *testing.T) {
	back, ended := copyThrough(t, rand.NewChaCha8([32]byte{}))
	if _, err := io.ReadFull(back, make([]byte, 10)); err != nil {
		t.Fatal(err)
	}
	_ = back.Close()
	if _, err := back.Read(make([]byte, 1)); !errors.Is(err, fs.ErrClosed) || <-ended == nil {
		t.Errorf("a read after Close gave %v", err)
	}
}

func TestChunkWriterCutsAndKeepsNothing(t *testing.T) {
	var sent []*testapi.Msg
	p := bytes.Repeat([]byte{1}, 64<<10+1)
	n, err := rpc.ChunkWriter(func(m *testapi.Msg) error {
		if sent = append(sent, m); len(sent) == 2 {
			return io.ErrClosedPipe
		}
		return nil
	}, chunk).Write(p)
	clear(p)
	if n != 64<<10 || !errors.Is(err, io.ErrClosedPipe) || !bytes.Equal(sent[1].Data, []byte{1}) {
		t.Errorf("wrote %d bytes, the last being %v: %v", n, sent[1].Data, err)
	}
}
