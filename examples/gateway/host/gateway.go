package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"

	"github.com/pluginart/pluginart/examples/gateway/gen/gateway"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const maxBodyBytes = 32 << 20

// bodyKey holds the function that reads a request's body.
type bodyKey struct{}

// filtered has the plugin judge each request, under these rules, before next sees it.
func filtered(plugin rpc.Conn, rules *gateway.Rules, next http.HandlerFunc) http.HandlerFunc {
	filter := gateway.NewConfiguredFilterClient(plugin, rules)
	return func(w http.ResponseWriter, r *http.Request) {
		readBody := sync.OnceValues(func() ([]byte, error) {
			data, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxBodyBytes))
			r.Body = io.NopCloser(bytes.NewReader(data))
			fmt.Printf("  the filter reads %d bytes\n", len(data))
			return data, err
		})
		client, _, _ := net.SplitHostPort(r.RemoteAddr)
		verdict, err := filter.Check(context.WithValue(r.Context(), bodyKey{}, readBody), &gateway.Request{Client: client, Method: r.Method})
		switch {
		case err != nil:
			http.Error(w, err.Error(), http.StatusBadGateway)
		case verdict.Refusal != "":
			http.Error(w, verdict.Refusal, http.StatusForbidden)
		default:
			next(w, r)
		}
	}
}

// services answers the plugin's calls.
type services struct{ unbanned chan<- string }

// ReadBody has the context of the Check that caused it, and so finds that request.
func (services) ReadBody(ctx context.Context, _ *gateway.Empty) (*gateway.Body, error) {
	read, ok := ctx.Value(bodyKey{}).(func() ([]byte, error))
	if !ok {
		return nil, rpc.Errorf(rpc.FailedPrecondition, "no request is being checked")
	}
	data, err := read()
	return &gateway.Body{Data: data}, err
}

func (s services) BanEnded(ctx context.Context, client *gateway.Client) (*gateway.Empty, error) {
	select {
	case s.unbanned <- client.Address:
		return &gateway.Empty{}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
