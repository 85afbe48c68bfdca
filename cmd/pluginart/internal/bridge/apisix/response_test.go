//go:build unix

package apisix_test

import (
	"strings"
	"testing"
)

// withheld is what a failure must be: after an error frame, APISIX sends the upstream's body.
const withheld = "503 headers[content-type=text/plain] body[503 Service Unavailable\n]"

func edit(fields string) string { return `{"edit":{` + fields + `}}` }

func TestEdits(t *testing.T) {
	_, c := connect(t)
	upstream := []string{"Content-Type=a/b", "Content-Length=4", "Connection=close", "Set-Cookie=1", "Set-Cookie=2"}
	for want, scripts := range map[string][]string{
		"200 headers[content-type=a/b|set-cookie=1|set-cookie=2]": {`{}`},
		"201 headers[content-type=a/b|x=2] body[hi]": {
			edit(`"status":201,"body":[104,105],"set_headers":[{"name":"X","value":"1"}]`),
			edit(`"remove_headers":["set-cookie"],"set_headers":[{"name":"x","value":"2"}]`),
		},
		// With no entry at all, APISIX would bring the upstream's back.
		"200 headers[content-length]": {edit(`"remove_headers":["content-type","set-cookie"]`)},
		"404 headers[content-type=a/b] body[404 content-type=a/b connection=close content-length=1]": {
			edit(`"status":404,"remove_headers":["set-cookie"],"body":[33]`), showIt,
		},
	} {
		var asked []string
		if !strings.Contains(want, "body[") {
			asked = []string{"request_method"}
		}
		c.expect(c.response(c.route(scripts...), 200, upstream...), want, asked...)
	}
}

// With no body, APISIX would send the request to the upstream again.
func TestAnEmptyResponseGetsAFillerThatTheClientDoesNotSee(t *testing.T) {
	_, c := connect(t)
	const chunked, method, body = "Transfer-Encoding=chunked", "request_method", "RespBody"
	const hidden = " headers[a=1|content-length=0|connection=close] body[\n]"
	pass := c.route(`{}`)
	c.expect(c.response(pass, 204, "A=1"), "204 headers[a=1] body[\n]")
	c.expect(c.response(pass, 304, "A=1"), "304 headers[a=1] body[\n]")
	c.expect(c.response(c.route(edit(`"status":200`)), 204, "A=1"), "200"+hidden, method)

	c.info = map[string]string{method: "HEAD"}
	c.expect(c.response(pass, 200, "A=1", "Content-Length=7"), "200 headers[a=1|content-length=7] body[\n]", method)

	c.info = map[string]string{method: "POST", body: ""}
	c.expect(c.response(pass, 201, "A=1", chunked), "201"+hidden, method, body)
	c.expect(c.response(c.route(edit(`"status":204`)), 201, "A=1", chunked), "204 headers[a=1] body[\n]", method, body)
	c.expect(c.response(pass, 200, "Content-Type=text/event-stream", chunked), "200 headers[content-type=text/event-stream]", method)
	c.info[body] = "text"
	c.expect(c.response(pass, 201, "A=1", chunked), "201 headers[a=1]", method, body)

	// A download is not held up unless a second one would undo an edit.
	c.info = map[string]string{method: "GET", body: ""}
	c.expect(c.response(pass, 200, "A=1", chunked), "200 headers[a=1]", method)
	c.expect(c.response(c.route(edit(`"remove_headers":["b"]`)), 200, "A=1", "B=2", chunked), "200"+hidden, method, body)
}

func TestANewBodyLosesWhatWasSaidOfTheOld(t *testing.T) {
	_, c := connect(t)
	c.info = map[string]string{"RespBody": "same"}
	for script, want := range map[string]string{
		edit(`"body":[104,105]`): "200 headers[a=1] body[hi]",
		edit(`"body":[31,139]`):  "200 headers[a=1|content-encoding=gzip] body[\x1f\x8b]",
		edit(`"body":[104,105],"set_headers":[{"name":"content-encoding","value":"br"}]`): "200 headers[a=1|content-encoding=br] body[hi]",
	} {
		c.expect(c.response(c.route(script), 200, "A=1", "Content-Encoding=gzip", "ETag=1"), want)
	}
	c.expect(c.response(c.route(edit(`"body":[31,139]`)), 200, "Content-Encoding=GZIP"), "200 headers[content-encoding=GZIP] body[\x1f\x8b]")
	c.expect(c.response(c.route(`{"act":"append to response","with":""}`), 200, "Content-Encoding=br", "ETag=1"),
		"200 headers[content-encoding=br|etag=1] body[same]", "RespBody")
}

func TestTheResponseBodyIsReadOnce(t *testing.T) {
	_, c := connect(t)
	c.info = map[string]string{"ReqBody": "question", "RespBody": "answer", "request_id": "7"}
	token := c.route(`{"act":"append to response","with":"+1"}`, `{"act":"append to response","with":"+2"}`)
	c.expect(c.response(token, 200, "A=1"), "200 headers[a=1] body[answer+1+2]", "RespBody")
	c.expect(c.response(c.route(`{"act":"append to request","with":"?"}`), 200, "A=1"), "200 headers[a=1] body[question?]", "ReqBody")
	c.expect(c.response(c.route(`{"act":"variables","with":"request_id"}`), 200, "A=1"), "200 headers[a=1] body[7]", "request_id")
}

func TestAFailureWithholdsTheBody(t *testing.T) {
	r, c := connect(t)
	for _, script := range []string{`{"act":"fail"}`, `{"act":"crash"}`, `{"act":"flood"}`, edit(`"status":600`)} {
		c.expect(c.response(c.route(script), 200, "X-Secret=1"), withheld)
	}
	reader := c.route(`{"act":"append to response"}`)
	c.expect(c.response(reader, 200, "Content-Length=16777216"), withheld)
	c.expect(c.response(reader, 200, "Content-Length=6"), withheld, "RespBody")
	c.expect(c.response(reader, 200, "Transfer-Encoding=chunked"), withheld, "RespBody")
	c.info = map[string]string{"RespBody": "secret"}
	c.expect(c.response(c.route(edit(`"body":[]`)), 200), withheld, "RespBody")

	token, failure := c.tryPrepare("route#1#ext-plugin-post-resp#1", "nobody=")
	c.expect(failure+c.response(token, 200), withheld)
	r.awaitLog(`there is no plugin \"nobody\"`)
	c.expect(c.response(token+1000, 200), "CONF_TOKEN_NOT_FOUND")
}
