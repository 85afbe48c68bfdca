package conn

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// failing fails with N details that each hold the request's data.
var failing = handler{do: func(_ context.Context, m *msg) (*msg, error) {
	return nil, rpc.WithDetails(fs.ErrPermission, slices.Repeat([]codec.Described{m}, int(m.N))...)
}}

func TestDetailsCrossWithinTheirLimits(t *testing.T) {
	client := serve(t, links["memory"], failing)
	for _, c := range []struct{ sent, size, want int }{{2, 0, 2}, {70, 0, 64}, {5, 300_000, 3}, {1, 2 << 20, 0}} {
		_, err := client.Do(t.Context(), &msg{N: int64(c.sent), Data: make([]byte, c.size)})
		got := rpc.DetailsOf[msg](err)
		if len(got) != c.want || !errors.Is(err, fs.ErrPermission) || strings.Contains(err.Error(), "were dropped") != (c.want < c.sent) {
			t.Errorf("%+v: %d details in %v", c, len(got), err)
		} else if c.want > 0 && len(got[c.want-1].Data) != c.size {
			t.Errorf("%+v: the last detail has %d bytes", c, len(got[c.want-1].Data))
		}
	}
}

func TestAPeerWithoutTheFeatureGetsThePlainError(t *testing.T) {
	m := newMock(t, failing.options())
	request, err := codec.Marshal(&testapi.Msg{N: 1})
	must(t, err)
	m.write(callFrame(2, 0, "Do", wire.Call{}), frameOf(wire.KindData, 0, 2, request))
	if r := m.expectResult(); rpc.Code(r.Code) != rpc.PermissionDenied || r.Message != "permission denied" || r.Details != nil {
		t.Errorf("got %+v", r)
	}
}

func TestAPeersDetailsPastTheLimitAreIgnored(t *testing.T) {
	m := newMock(t, Options{})
	id, done := m.call()
	result := wire.Result{Code: uint64(rpc.NotFound), Details: slices.Repeat([]wire.Detail{{Table: "testapi.Msg", Message: encoded}}, 100)}
	m.write(frameOf(wire.KindResult, 0, id, result.Payload()))
	if got := rpc.DetailsOf[msg](receive(t, "the call", done)); len(got) != wire.MaxDetails || got[0].Text != "hello" {
		t.Errorf("got %d details", len(got))
	}
}
