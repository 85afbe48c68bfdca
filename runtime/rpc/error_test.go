package rpc_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"testing"

	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestCodeOfFindsTheCodeThroughWrapping(t *testing.T) {
	for want, err := range map[rpc.Code]error{
		rpc.OK:               nil,
		rpc.Unknown:          errors.New("plain"),
		rpc.Aborted:          fmt.Errorf("outer: %w", rpc.Errorf(rpc.Aborted, "inner: %w", fs.ErrExist)),
		rpc.NotFound:         &fs.PathError{Op: "open", Err: fs.ErrNotExist},
		rpc.Canceled:         fmt.Errorf("stopped: %w", context.Canceled),
		rpc.DeadlineExceeded: context.DeadlineExceeded,
		rpc.Unimplemented:    errors.ErrUnsupported,
	} {
		if got := rpc.CodeOf(err); got != want {
			t.Errorf("CodeOf(%v) = %v, want %v", err, got, want)
		}
	}
}

func TestAnErrorNeverPassesForSuccess(t *testing.T) {
	for _, err := range []error{&rpc.Error{Message: "no code"}, (*rpc.Error)(nil)} {
		if e := rpc.AsError(err); e == nil || e.Code != rpc.Unknown {
			t.Errorf("AsError(%#v) = %v", err, e)
		}
	}
}

func TestAsErrorLeavesASharedErrorAlone(t *testing.T) {
	shared := rpc.Errorf(rpc.NotFound, "no such user")
	e := rpc.AsError(shared)
	e.Plugin, e.Method = "users", "a.Users/Get"
	if got, want := e.Error(), "plugin users: a.Users/Get: not_found: no such user"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := shared.Error(), "not_found: no such user"; got != want {
		t.Errorf("the original became %q", got)
	}
}

func TestCodesFromAnotherProcessMatchStandardErrors(t *testing.T) {
	standard := []error{context.Canceled, context.DeadlineExceeded, fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, errors.ErrUnsupported}
	for i, sent := range standard {
		for j, target := range standard {
			if got := (&rpc.Error{Code: rpc.CodeOf(sent)}); errors.Is(got, target) != (i == j) {
				t.Errorf("errors.Is(%v, %v) = %v", got, target, i != j)
			}
		}
	}
	if got := rpc.Code(99).String(); got != "code_99" {
		t.Errorf("a newer peer's code prints as %q", got)
	}
}
