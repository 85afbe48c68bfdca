//go:build unix

package apisix_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/api7/ext-plugin-proto/go/A6"
)

const (
	showIt  = `{"act":"show"}`
	refused = "SERVICE_UNAVAILABLE"
)

func rewrite(fields string) string { return `{"verdict":{"rewrite":{` + fields + `}}}` }
func stop(fields string) string    { return `{"verdict":{"stop":{` + fields + `}}}` }

func TestWhatAFilterSees(t *testing.T) {
	_, c := connect(t)
	token := c.route(showIt)
	c.expect(c.request(token, request{
		method: A6.MethodPATCH, path: "/a b/é", ip: "192.0.2.1",
		args: []string{"flag", "e=", "x=1", "x=2"}, headers: []string{"host=h", "accept=a", "accept=b"},
	}), "stop 0 body[192.0.2.1 PATCH /a b/é ?flag ?e= ?x=1 ?x=2 host=h accept=a accept=b]")
	for method, name := range A6.EnumNamesMethod {
		c.expect(c.request(token, request{method: method, ip: "2001:db8::1"}), "stop 0 body[2001:db8::1 "+name+" /]")
	}
	c.expect(c.request(token, request{method: 15}), "BAD_REQUEST")

	// The path is decoded once, whether or not a plugin of APISIX's has set it.
	c.info = map[string]string{"upstream_uri": ""}
	c.expect(c.request(token, request{path: "/a%20b"}), "stop 0 body[127.0.0.1 GET /a%20b]", "upstream_uri")
	c.info["upstream_uri"] = "/a%20b?x=1"
	c.expect(c.request(token, request{path: "/a%20b"}), "stop 0 body[127.0.0.1 GET /a b]", "upstream_uri")

	token = c.route(`{"act":"more"}`)
	c.expect(c.request(token, request{headers: slices.Repeat([]string{"a=b"}, 99)}), "stop 0 body[false]")
	c.expect(c.request(token, request{headers: slices.Repeat([]string{"a=b"}, 100)}), "stop 0 body[true]")
}

func TestVerdicts(t *testing.T) {
	_, c := connect(t)
	req := request{path: "/p", args: []string{"flag", "x=1"}, headers: []string{"host=h", "a=1", "b=2"}}
	for want, scripts := range map[string][]string{
		"pass": {``, `{}`, rewrite(``), rewrite(`"set_headers":[{"name":"Content-Length","value":"1"}]`)},

		"stop 302 headers[location=/in|set-cookie=a|set-cookie=b] body[hi]": {stop(`"status":302,"body":[104,105],"headers":[
			{"name":"Location","value":"/in"},{"name":"Set-Cookie","value":"a"},{"name":"set-cookie","value":"b"},{"name":"Content-Length","value":"9"}]`)},
		"stop 403 headers[x-trace=1]": {rewrite(`"response_headers":[{"name":"X-Trace","value":"1"}]`), stop(`"status":403`), `{"act":"fail"}`},

		"rewrite path[/100% new?]": {rewrite(`"path":"/old"`), rewrite(`"path":"/100% new?"`)},
		"rewrite headers[a=x, y|cookie=k=1; l=2]": {rewrite(`"set_headers":[
			{"name":"A","value":"x"},{"name":"a","value":"y"},{"name":"cookie","value":"k=1"},{"name":"cookie","value":"l=2"}]`)},
		"rewrite headers[a|b|host=other]": {rewrite(`"remove_headers":["A"],"set_headers":[{"name":"b"},{"name":"Host","value":"other"}]`)},
		"rewrite headers[a=2|c]": {
			rewrite(`"remove_headers":["a"],"set_headers":[{"name":"c","value":"1"}]`),
			rewrite(`"remove_headers":["c"],"set_headers":[{"name":"a","value":"2"}]`),
		},
		"rewrite path[/p] args[e=|x|y=1|y=2]": {rewrite(`"remove_args":["x"],"set_args":[{"name":"y","value":"1"},{"name":"y","value":"2"},{"name":"e"}]`)},
		"rewrite response[x=1|x=2] body[hi]":  {rewrite(`"body":[104,105],"response_headers":[{"name":"x","value":"1"},{"name":"x","value":"2"}]`)},

		"stop 0 body[127.0.0.1 GET /q ?flag ?x=2 host=h c=3 content-length=2]": {
			rewrite(`"path":"/q","remove_headers":["a"],"set_headers":[{"name":"b"},{"name":"C","value":"3"}]`),
			rewrite(`"set_args":[{"name":"x","value":"2"}],"body":[104,105]`), showIt,
		},
	} {
		c.expect(c.request(c.route(scripts...), req), want)
	}
	c.expect(c.request(c.route(), req), "pass")
}

func TestWhatNoFilterChangedIsNotSent(t *testing.T) {
	_, c := connect(t)
	req := request{path: "/p/group/proj", args: []string{"flag", "x=1"}}
	for _, scripts := range [][]string{
		{rewrite(`"remove_args":["token"]`)},
		{rewrite(`"path":"/p/group/proj","set_args":[{"name":"x","value":"1"}]`)},
		{rewrite(`"path":"/q","set_args":[{"name":"y"}]`), rewrite(`"path":"/p/group/proj","remove_args":["y"]`)},
	} {
		c.expect(c.request(c.route(scripts...), req), "pass")
	}
	c.expect(c.request(c.route(rewrite(`"set_args":[{"name":"flag"}]`)), req), "rewrite path[/p/group/proj] args[flag=]")
}

func TestANewRequestBodyLosesTheOldOnesCoding(t *testing.T) {
	_, c := connect(t)
	req := request{headers: []string{"content-encoding=gzip", "content-md5=x"}}
	c.expect(c.request(c.route(rewrite(`"body":[104,105]`)), req), "rewrite headers[content-encoding|content-md5] body[hi]")
}

func TestAFailedFilterRefusesTheRequest(t *testing.T) {
	r, c := connect(t)
	for reason, script := range map[string]string{
		"the puppet fails":                `{"act":"fail"}`,
		"status 3":                        `{"act":"crash"}`,
		"limit of 16777215 bytes":         `{"act":"flood"}`,
		"there is no response yet":        `{"act":"append to response"}`,
		"the name of a variable":          `{"act":"variables","with":""}`,
		"status 101 is not between":       stop(`"status":101`),
		"has a control character":         stop(`"headers":[{"name":"a","value":"1\r\nb: 2"}]`),
		"cannot name a header":            rewrite(`"set_headers":[{"name":"a: b","value":"1"}]`),
		"does not begin with a slash":     rewrite(`"path":"elsewhere"`),
		"needs its host header":           rewrite(`"remove_headers":["host"]`),
		"does not take content-type from": rewrite(`"response_headers":[{"name":"Content-Type","value":"a/b"}]`),
	} {
		c.expect(c.request(c.route(script), request{}), refused)
		r.awaitLog(reason)
	}
	c.expect(c.request(c.route(`{}`), request{}), "pass")
}

func TestAFilterThatHangsIsCutOff(t *testing.T) {
	r, c := connect(t, "--timeout", "300ms")
	r.await("a start within the timeout", func() bool { return c.request(c.route(`{}`), request{}) == "pass" })
	token := c.route(`{"act":"hang"}`)
	c.expect(c.request(token, request{}), refused)
	c.expect(c.response(token, 200), withheld)
}

func TestQuestions(t *testing.T) {
	r, c := connect(t)
	c.info = map[string]string{"a": "1", "b": "", "c": "3", "ReqBody": "body"}
	got := c.request(c.route(`{"act":"variables","with":"a,b,c,d"}`), request{})
	slices.Sort(c.asked)
	c.expect(got, "stop 0 body[1,,3,unset]", "a", "b", "c", "d")

	twice := c.route(`{"act":"append to request","with":"+1"}`, `{"act":"append to request","with":"+2"}`)
	c.expect(c.request(twice, request{}), "rewrite body[body+1+2]", "ReqBody")
	clearing := c.route(rewrite(`"body":[]`))
	c.expect(c.request(clearing, request{}), refused, "ReqBody")
	r.awaitLog("cannot make a body empty")

	large := strings.Repeat("x", 1<<20)
	c.info["ReqBody"] = large
	c.expect(c.request(twice, request{}), "rewrite body["+large+"+1+2]", "ReqBody")

	// Only the headers tell a missing body from one that could not be read.
	c.info = nil
	c.expect(c.request(clearing, request{}), "pass", "ReqBody")
	c.expect(c.request(twice, request{}), "rewrite body[+1+2]", "ReqBody")
	c.expect(c.request(twice, request{headers: []string{"content-length=4"}}), refused, "ReqBody")
}

func TestEachConnectionGetsItsOwnAnswers(t *testing.T) {
	r, outer := connect(t)
	inner := r.dial()
	token := inner.route(`{"act":"variables","with":"id"}`)
	outer.info, inner.info = map[string]string{"id": "outer"}, map[string]string{"id": "inner"}
	outer.pause = func() { inner.expect(inner.request(token, request{}), "stop 0 body[inner]", "id") }
	outer.expect(outer.request(token, request{}), "stop 0 body[outer]", "id")
}
