package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"slices"
	"sync/atomic"
)

// chunkSize is the most bytes that Chunks and ChunkWriter put in one message.
const chunkSize = 64 << 10

// ChunkReader returns the bytes in a stream of replies, or of a handler's
// requests, as a reader. data takes them from a message, as a getter does. The
// stream begins with the first Read, and its error is that of a Read.
//
// Close must be called; it ends the stream. The reader is for one goroutine: to
// interrupt a Read, cancel the call.
func ChunkReader[M any](stream iter.Seq2[M, error], data func(M) []byte) io.ReadCloser {
	next, stop := iter.Pull2(stream)
	return &chunkReader{stop: stop, next: func() ([]byte, error) {
		m, err, more := next()
		switch {
		case !more:
			return nil, io.EOF
		case errors.Is(err, io.EOF): // A failure must not pass for the end.
			return nil, Errorf(CodeOf(err), "%w: %s", io.ErrUnexpectedEOF, err.Error())
		case err != nil:
			return nil, err
		}
		return data(m), nil
	}}
}

type chunkReader struct {
	next   func() ([]byte, error)
	stop   func()
	unread []byte
	err    error
}

func (r *chunkReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 && len(p) > 0 {
		if r.err != nil {
			r.stop()
			return 0, r.err
		}
		r.unread, r.err = r.next()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *chunkReader) Close() error {
	r.unread, r.err = nil, fs.ErrClosed
	r.stop()
	return nil
}

// ChunkWriter returns a writer that hands its bytes at once to a handler's send
// function, in messages of up to 64 KiB that wrap makes.
func ChunkWriter[M any](send func(M) error, wrap func([]byte) M) io.Writer {
	return chunkWriter(func(chunk []byte) error { return send(wrap(chunk)) })
}

type chunkWriter func([]byte) error

func (send chunkWriter) Write(p []byte) (n int, err error) {
	for chunk := range slices.Chunk(p, chunkSize) {
		if err := send(bytes.Clone(chunk)); err != nil {
			return n, err
		}
		n += len(chunk)
	}
	return n, nil
}

// Chunks returns what r holds as a stream of requests of up to 64 KiB, which
// wrap makes, and the context to make the call with. If a read fails, that call
// fails with the error, and its handler never sees the stream end.
func Chunks[M any](ctx context.Context, r io.Reader, wrap func([]byte) M) (context.Context, iter.Seq[M]) {
	failure := new(atomic.Pointer[error])
	return context.WithValue(ctx, readFailureKey{}, failure), func(yield func(M) bool) {
		buf := make([]byte, chunkSize)
		for {
			n, err := r.Read(buf)
			if n > 0 && !yield(wrap(bytes.Clone(buf[:n]))) || err == io.EOF {
				return
			}
			if err != nil {
				failure.Store(&err)
				return
			}
		}
	}
}

type readFailureKey struct{}

// readFailure returns, once, why the requests of a call ended early, if they came from [Chunks].
func readFailure(ctx context.Context) error {
	if failure, ok := ctx.Value(readFailureKey{}).(*atomic.Pointer[error]); ok {
		if err := failure.Swap(nil); err != nil {
			return Errorf(CodeOf(*err), "read the requests: %w", *err)
		}
	}
	return nil
}
