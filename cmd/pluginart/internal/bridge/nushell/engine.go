package nushell

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/nushell/shell"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func errNoCommand() error {
	return rpc.Errorf(rpc.FailedPrecondition, "the shell answers only while a command runs; call it with the handler's context")
}

// ask makes an engine call. Ctrl-C and the end of the run end the wait.
func (r *run) ask(ctx context.Context, question any) (any, error) {
	answer := make(chan any, 1)
	id := enter(r.session, r.questions, answer)
	defer take(r.session, r.questions, id)
	r.ending.Lock()
	if !r.over {
		r.send("EngineCall", obj("context", r.id, "id", id, "call", question))
	}
	r.ending.Unlock()
	select {
	case response := <-answer:
		kind, data := variant(response)
		if kind == "Error" {
			return nil, relayed(data)
		}
		return data, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-r.ctx.Done():
		return nil, errNoCommand()
	}
}

// askValue is ask for an answer that is one value, or nil.
func (r *run) askValue(ctx context.Context, question any) (any, error) {
	header, err := r.ask(ctx, question)
	_, data := variant(header)
	value, _ := pair(data)
	return value, err
}

// shellHandler asks nu on a plugin's behalf. The bridge's own directory is the
// launcher's, and its environment goes stale.
type shellHandler struct{}

func runOf(ctx context.Context) (*run, error) {
	if r, ok := ctx.Value(runKey{}).(*run); ok {
		return r, nil
	}
	return nil, errNoCommand()
}

func askText(ctx context.Context, question any) (*string, error) {
	r, err := runOf(ctx)
	if err != nil {
		return nil, err
	}
	value, err := r.askValue(ctx, question)
	return textOf(value), err
}

func (shellHandler) CurrentDir(ctx context.Context, _ *shell.Empty) (*shell.Directory, error) {
	path, err := askText(ctx, "GetCurrentDir")
	if err != nil {
		return nil, err
	}
	if path == nil {
		return nil, rpc.Errorf(rpc.NotFound, "Nushell gave no current directory")
	}
	return &shell.Directory{Path: *path}, nil
}

func (shellHandler) GetEnv(ctx context.Context, req *shell.VariableName) (*shell.Variable, error) {
	value, err := askText(ctx, obj("GetEnvVar", req.Name))
	return &shell.Variable{Name: req.Name, Value: value}, err
}

func (shellHandler) ListEnv(ctx context.Context, _ *shell.Empty) (*shell.Variables, error) {
	r, err := runOf(ctx)
	if err != nil {
		return nil, err
	}
	values, err := r.ask(ctx, "GetEnvVars")
	var all []*shell.Variable
	for _, m := range as[object](values) {
		if text := textOf(m.Value); text != nil {
			all = append(all, &shell.Variable{Name: m.Key, Value: text})
		}
	}
	slices.SortFunc(all, func(a, b *shell.Variable) int { return strings.Compare(a.Name, b.Name) })
	return &shell.Variables{Variables: all}, err
}

// textOf returns a value as a program would find it in its environment, or nil.
func textOf(value any) *string {
	switch kind, body := variant(value); kind {
	case "String", "Int", "Float", "Bool", "Glob", "Date", "Filesize", "Duration":
		return new(fmt.Sprint(field(body, "val")))
	case "List":
		var parts []string
		for _, item := range as[list](field(body, "vals")) {
			text := textOf(item)
			if text == nil {
				return nil
			}
			parts = append(parts, *text)
		}
		return new(strings.Join(parts, string(os.PathListSeparator)))
	}
	return nil
}
