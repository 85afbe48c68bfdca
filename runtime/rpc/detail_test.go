package rpc_test

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestDetailsFollowWrapping(t *testing.T) {
	shared := rpc.WithDetails(fs.ErrNotExist, &testapi.Msg{N: 1}, &testapi.Config{N: 9})
	err := rpc.WithDetails(rpc.Errorf(rpc.Aborted, "outer: %w", fmt.Errorf("inner: %w", shared)), &testapi.Msg{N: 2})
	if got := rpc.DetailsOf[testapi.Msg](fmt.Errorf("%w", err)); len(got) != 2 || got[0].N != 1 || got[1].N != 2 {
		t.Errorf("got %v", got)
	}
	if config, ok := rpc.DetailOf[testapi.Config](err); !ok || config.N != 9 || rpc.CodeOf(err) != rpc.Aborted || !errors.Is(err, shared) {
		t.Errorf("got %v from %v", config, err)
	}
	if got := rpc.DetailsOf[testapi.Msg](shared); len(got) != 1 || rpc.CodeOf(shared) != rpc.NotFound {
		t.Errorf("the original became %v with %v", shared, got)
	}
	for _, plain := range []error{nil, errors.New("x"), (*rpc.Error)(nil), rpc.Errorf(rpc.Internal, "%s", shared.Error())} {
		if got, ok := rpc.DetailOf[testapi.Msg](plain); ok {
			t.Errorf("%#v has %v", plain, got)
		}
	}
}

func TestABadDetailDoesNotHideTheFailure(t *testing.T) {
	e := rpc.AsError(rpc.WithDetails(fs.ErrExist, nil, (*testapi.Msg)(nil), &testapi.Msg{N: 1}))
	e.Details = append(e.Details, rpc.Detail{Table: "testapi.Msg", Message: []byte("damaged")})
	if e.Code != rpc.AlreadyExists || strings.Count(e.Message, "a detail was dropped") != 2 || len(rpc.DetailsOf[testapi.Msg](e)) != 1 {
		t.Errorf("got %v with %v", e, e.Details)
	}
	if err := rpc.WithDetails(nil, &testapi.Msg{}); err != nil {
		t.Errorf("success became %v", err)
	}
}
