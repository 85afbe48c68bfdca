// Command hog is a plugin that uses as much memory as it is told to.
package main

import (
	"context"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type hog struct {
	testapi.UnimplementedTestHandler
}

// Do takes N bytes at once or, given any text, a mebibyte at a time.
func (hog) Do(_ context.Context, req *testapi.Msg) (*testapi.Msg, error) {
	piece := req.N
	if req.Text != "" {
		piece = 1 << 20
	}
	var kept [][]byte
	for range req.N / piece {
		b := make([]byte, piece)
		for i := 0; i < len(b); i += 4096 {
			b[i] = 1
		}
		kept = append(kept, b)
	}
	return &testapi.Msg{N: int64(len(kept))}, nil
}

func main() { plugin.Main(testapi.NewTestService(hog{})) }
