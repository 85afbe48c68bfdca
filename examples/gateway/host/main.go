// This host puts a filter plugin before two HTTP routes, and sends them a few requests.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"time"

	"github.com/pluginart/pluginart/examples/gateway/gen/gateway"
	"github.com/pluginart/pluginart/runtime/host"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	unbanned := make(chan string)
	h, err := host.Open(ctx, "pluginart.toml",
		host.Require("filter", gateway.FilterInfo, gateway.AdminInfo),
		host.WithServices(gateway.NewGatewayService(services{unbanned})))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	p := h.Plugin("filter")

	welcome := func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "welcome") }
	routes := http.NewServeMux()
	routes.Handle("/docs", filtered(p, &gateway.Rules{ReadOnly: true}, welcome))
	routes.Handle("/upload", filtered(p, &gateway.Rules{Deny: []string{"<script>"}}, welcome))
	send := func(method, path, body string) {
		fmt.Println(method, path)
		req, res := httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body)), httptest.NewRecorder()
		req.RemoteAddr = "ada:1234"
		routes.ServeHTTP(res, req)
		fmt.Print("  ", res.Code, " ", res.Body)
	}

	send("GET", "/docs", "")
	send("POST", "/docs", "This body never reaches the plugin.")
	send("POST", "/upload", strings.Repeat("x", 20<<20))
	send("POST", "/upload", "<script>")

	time.Sleep(500 * time.Millisecond)
	fmt.Println("past its idle timeout, the plugin is", p.Status().State)
	send("GET", "/docs", "")

	if _, err := gateway.NewAdminClient(p).Pardon(ctx, &gateway.Client{Address: "ada"}); err != nil {
		return err
	}
	select {
	case client := <-unbanned:
		fmt.Println("the plugin reports that the ban is over for", client)
	case <-ctx.Done():
		return ctx.Err()
	}
	send("GET", "/docs", "")
	return nil
}
