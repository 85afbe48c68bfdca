//go:build unix

package apisix_test

import "testing"

// BenchmarkRequest is a round trip from a client, through the runner's process, to a
// plugin's. NoFilter stops at the runner.
func BenchmarkRequest(b *testing.B) {
	req := request{path: "/orders/42", args: []string{"page=2"}, headers: []string{
		"host=shop.example", "user-agent=curl/8.5.0", "accept=*/*", "accept-encoding=gzip", "x-api-key=0123456789abcdef",
	}}
	for _, bench := range []struct {
		name    string
		scripts []string
	}{
		{"NoFilter", nil},
		{"OneFilter", []string{`{}`}},
		{"OneExtraInfo", []string{`{"act":"peek","with":"request_id"}`}},
	} {
		b.Run(bench.name, func(b *testing.B) {
			c := newRunner(b).start().dial()
			c.info = map[string]string{"request_id": "6d1f0c2e9b7a4e358c1d2f3a4b5c6d7e"}
			token := c.route(bench.scripts...)
			for b.Loop() {
				if got := c.request(token, req); got != "pass" {
					b.Fatal(got)
				}
			}
		})
	}
}
