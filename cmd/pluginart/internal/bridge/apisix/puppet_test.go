//go:build unix

package apisix_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/puppet"
)

func servePuppet() {
	plugin.Main(puppet.NewConfigurablePuppetService(func(ctx context.Context, s *puppet.Script) (puppet.PuppetHandler, error) {
		switch s.Act {
		case "reject":
			return nil, errors.New("not with this script")
		case "ask early":
			_, err := gateway(ctx).RequestBody(ctx, &puppet.Empty{})
			return nil, err
		}
		return &actor{Script: s}, nil
	}))
}

type actor struct {
	*puppet.Script
	calls atomic.Int64
}

func gateway(ctx context.Context) *puppet.GatewayClient {
	return puppet.NewGatewayClient(plugin.Host(ctx))
}

func listHeaders(headers []*puppet.Header) (text string) {
	for _, h := range headers {
		text += " " + h.Name + "=" + h.Value
	}
	return text
}

func (a *actor) OnRequest(ctx context.Context, req *puppet.HTTPRequest) (*puppet.Verdict, error) {
	said, err := a.act(ctx)
	switch a.Act {
	case "", "peek":
		return cmp.Or(a.Verdict, &puppet.Verdict{}), err
	case "append to request":
		return &puppet.Verdict{Rewrite: &puppet.Rewrite{Body: []byte(said)}}, err
	case "show":
		said = req.ClientIP + " " + req.Method + " " + req.Path
		for _, arg := range req.Args {
			if said += " ?" + arg.Name; arg.Value != nil {
				said += "=" + *arg.Value
			}
		}
		said += listHeaders(req.Headers)
	case "more":
		said = fmt.Sprint(req.MoreHeaders)
	}
	return &puppet.Verdict{Stop: &puppet.Stop{Body: []byte(said)}}, err
}

func (a *actor) OnResponse(ctx context.Context, res *puppet.HTTPResponse) (*puppet.Edit, error) {
	said, err := a.act(ctx)
	switch a.Act {
	case "":
		return cmp.Or(a.Edit, &puppet.Edit{}), nil
	case "show":
		said = fmt.Sprint(res.Status) + listHeaders(res.Headers)
	}
	return &puppet.Edit{Body: []byte(said)}, err
}

// act does what is the same for requests and responses.
func (a *actor) act(ctx context.Context) (string, error) {
	switch a.Act {
	case "say":
		return a.With, nil
	case "count":
		return fmt.Sprint(a.calls.Add(1)), nil
	case "flood":
		return strings.Repeat("x", 1<<24), nil
	case "fail":
		return "", errors.New("the puppet fails")
	case "crash":
		os.Exit(3)
	case "hang":
		<-ctx.Done()
		return "", ctx.Err()
	case "variables", "peek":
		return variables(ctx, strings.Split(a.With, ","))
	case "append to request", "append to response":
		fetch := gateway(ctx).RequestBody
		if a.Act == "append to response" {
			fetch = gateway(ctx).ResponseBody
		}
		body, err := fetch(ctx, &puppet.Empty{})
		if err != nil {
			return "", err
		}
		return string(body.Data) + a.With, nil
	}
	return "", nil
}

// variables asks for all at once.
func variables(ctx context.Context, names []string) (string, error) {
	values := make([]string, len(names))
	ask := func(i int) error {
		v, err := gateway(ctx).GetVariable(ctx, &puppet.VariableName{Name: names[i]})
		if err == nil {
			values[i] = *cmp.Or(v.Value, new("unset"))
		}
		return err
	}
	var others errgroup.Group
	for i := 1; i < len(names); i++ {
		others.Go(func() error { return ask(i) })
	}
	err := errors.Join(ask(0), others.Wait())
	return strings.Join(values, ","), err
}
