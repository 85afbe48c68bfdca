//go:build unix

package apisix_test

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/api7/ext-plugin-proto/go/A6"
	"github.com/api7/ext-plugin-proto/go/A6/Err"
	"github.com/api7/ext-plugin-proto/go/A6/ExtraInfo"
	"github.com/api7/ext-plugin-proto/go/A6/HTTPReqCall"
	"github.com/api7/ext-plugin-proto/go/A6/HTTPRespCall"
	"github.com/api7/ext-plugin-proto/go/A6/PrepareConf"
	flatbuffers "github.com/google/flatbuffers/go"
)

// client is an nginx worker's connection, built on APISIX's own bindings. Entries
// are written "name=value", or "name" for an absent value. Answers come back as text.
type client struct {
	testing.TB
	conn net.Conn
	in   *bufio.Reader
	b    *flatbuffers.Builder

	info  map[string]string // the answers to questions: by variable, or "ReqBody" or "RespBody"
	asked []string          // during the last call
	pause func()            // runs before each of those answers
}

func (c *client) check(err error) {
	if err != nil {
		c.Helper()
		c.Fatal(err)
	}
}

func (c *client) sendRaw(kind byte, payload []byte) {
	n := len(payload)
	c.check(c.conn.SetDeadline(time.Now().Add(patience)))
	_, err := c.conn.Write(append([]byte{kind, byte(n >> 16), byte(n >> 8), byte(n)}, payload...))
	c.check(err)
}

func (c *client) send(kind byte, root flatbuffers.UOffsetT) {
	c.b.Finish(root)
	c.sendRaw(kind, c.b.FinishedBytes())
	c.b.Reset()
}

// receive answers questions until the call's answer comes. For an error frame it returns the code.
func (c *client) receive(want byte) (payload []byte, failure string) {
	for c.asked = c.asked[:0]; ; {
		var header [4]byte
		_, err := io.ReadFull(c.in, header[:])
		c.check(err)
		payload = make([]byte, int(header[1])<<16|int(header[2])<<8|int(header[3]))
		_, err = io.ReadFull(c.in, payload)
		c.check(err)
		switch kind := header[0]; {
		case len(payload) == 0:
			c.Fatal("an empty payload, on which APISIX throws")
		case kind == 0:
			return nil, Err.GetRootAsResp(payload, 0).Code().String()
		case kind == want:
			return payload, ""
		case kind == 3 && want != 1:
			c.inform(ExtraInfo.GetRootAsReq(payload, 0))
		default:
			c.Fatalf("a frame of type %d during a call of type %d", kind, want)
		}
	}
}

func (c *client) inform(question *ExtraInfo.Req) {
	var table flatbuffers.Table
	if !question.Info(&table) {
		c.Fatal("a question without its table, on which APISIX throws")
	}
	topic := question.InfoType().String()
	if question.InfoType() == ExtraInfo.InfoVar {
		var v ExtraInfo.Var
		v.Init(table.Bytes, table.Pos)
		topic = string(v.Name())
	}
	if c.asked = append(c.asked, topic); c.pause != nil {
		c.pause()
	}
	var result flatbuffers.UOffsetT
	if value, ok := c.info[topic]; ok {
		result = c.b.CreateByteVector([]byte(value))
	}
	ExtraInfo.RespStart(c.b)
	ExtraInfo.RespAddResult(c.b, result)
	c.send(3, ExtraInfo.RespEnd(c.b))
}

// text writes a string as APISIX's Lua builder does, which ends an empty one in a slash.
func (c *client) text(s string) flatbuffers.UOffsetT {
	at := c.b.CreateString(s)
	if s == "" {
		c.b.Bytes[c.b.Head()+4] = '/'
	}
	return at
}

func (c *client) entries(list []string) flatbuffers.UOffsetT {
	if list == nil {
		return 0
	}
	offsets := make([]flatbuffers.UOffsetT, len(list))
	for i, entry := range list {
		name, value, hasValue := strings.Cut(entry, "=")
		nameAt, valueAt := c.text(name), c.text(value)
		A6.TextEntryStart(c.b)
		if A6.TextEntryAddName(c.b, nameAt); hasValue {
			A6.TextEntryAddValue(c.b, valueAt)
		}
		offsets[i] = A6.TextEntryEnd(c.b)
	}
	return c.b.CreateVectorOfTables(offsets)
}

func show(label string, n int, at func(*A6.TextEntry, int) bool) string {
	if n == 0 {
		return ""
	}
	list := make([]string, n)
	for i := range list {
		var e A6.TextEntry
		at(&e, i)
		if list[i] = string(e.Name()); e.Value() != nil {
			list[i] += "=" + string(e.Value())
		}
	}
	return " " + label + "[" + strings.Join(list, "|") + "]"
}

func showBytes(label string, b []byte) string {
	if len(b) == 0 {
		return ""
	}
	return " " + label + "[" + string(b) + "]"
}

func (c *client) tryPrepare(key string, list ...string) (token uint32, failure string) {
	keyAt, listAt := c.b.CreateString(key), c.entries(list)
	PrepareConf.ReqStart(c.b)
	PrepareConf.ReqAddKey(c.b, keyAt)
	PrepareConf.ReqAddConf(c.b, listAt)
	c.send(1, PrepareConf.ReqEnd(c.b))
	payload, failure := c.receive(1)
	if failure != "" {
		return 0, failure
	}
	return PrepareConf.GetRootAsResp(payload, 0).ConfToken(), ""
}

// route prepares a list of puppets under a new key.
func (c *client) route(scripts ...string) uint32 {
	c.Helper()
	var list []string
	for _, script := range scripts {
		list = append(list, "puppet="+script)
	}
	token, failure := c.tryPrepare(fmt.Sprintf("route#%d#ext-plugin-pre-req#1", routes.Add(1)), list...)
	if failure != "" {
		c.Fatalf("preparing %q: %s", scripts, failure)
	}
	return token
}

type request struct {
	method        A6.Method
	path, ip      string
	args, headers []string
}

const callID = 1<<22 + 7

func (c *client) sendRequest(token uint32, r request) {
	ip := net.ParseIP(cmp.Or(r.ip, "127.0.0.1"))
	if ip.To4() != nil {
		ip = ip.To4()
	}
	address, path := c.b.CreateByteVector(ip), c.b.CreateString(cmp.Or(r.path, "/"))
	args, headers := c.entries(r.args), c.entries(r.headers)
	HTTPReqCall.ReqStart(c.b)
	HTTPReqCall.ReqAddId(c.b, callID)
	HTTPReqCall.ReqAddSrcIp(c.b, address)
	HTTPReqCall.ReqAddMethod(c.b, r.method)
	HTTPReqCall.ReqAddPath(c.b, path)
	HTTPReqCall.ReqAddArgs(c.b, args)
	HTTPReqCall.ReqAddHeaders(c.b, headers)
	HTTPReqCall.ReqAddConfToken(c.b, token)
	c.send(2, HTTPReqCall.ReqEnd(c.b))
}

func (c *client) request(token uint32, r request) string {
	c.sendRequest(token, r)
	payload, failure := c.receive(2)
	if failure != "" {
		return failure
	}
	answer := HTTPReqCall.GetRootAsResp(payload, 0)
	if answer.Id() != callID {
		c.Errorf("the answer has the id %d", answer.Id())
	}
	var table flatbuffers.Table
	switch answer.Action(&table); answer.ActionType() {
	case HTTPReqCall.ActionStop:
		var s HTTPReqCall.Stop
		s.Init(table.Bytes, table.Pos)
		return fmt.Sprint("stop ", s.Status()) + show("headers", s.HeadersLength(), s.Headers) + showBytes("body", s.BodyBytes())
	case HTTPReqCall.ActionRewrite:
		var w HTTPReqCall.Rewrite
		w.Init(table.Bytes, table.Pos)
		if w.Path() != nil && len(w.Path()) == 0 {
			c.Error("an empty path, which APISIX would use")
		}
		return "rewrite" + showBytes("path", w.Path()) + show("headers", w.HeadersLength(), w.Headers) + show("args", w.ArgsLength(), w.Args) +
			show("response", w.RespHeadersLength(), w.RespHeaders) + showBytes("body", w.BodyBytes())
	}
	return "pass"
}

func (c *client) response(token uint32, status uint16, headers ...string) string {
	list := c.entries(headers)
	HTTPRespCall.ReqStart(c.b)
	HTTPRespCall.ReqAddId(c.b, callID)
	HTTPRespCall.ReqAddStatus(c.b, status)
	HTTPRespCall.ReqAddHeaders(c.b, list)
	HTTPRespCall.ReqAddConfToken(c.b, token)
	c.send(4, HTTPRespCall.ReqEnd(c.b))
	payload, failure := c.receive(4)
	if failure != "" {
		return failure
	}
	answer := HTTPRespCall.GetRootAsResp(payload, 0)
	if answer.Id() != callID {
		c.Errorf("the answer has the id %d", answer.Id())
	}
	return fmt.Sprint(answer.Status()) + show("headers", answer.HeadersLength(), answer.Headers) + showBytes("body", answer.BodyBytes())
}

// expect checks an answer, and the questions that came before it.
func (c *client) expect(got, want string, asked ...string) {
	c.Helper()
	if got != want || strings.Join(c.asked, " ") != strings.Join(asked, " ") {
		c.Errorf("\n got %.300q after %q\nwant %.300q after %q", got, c.asked, want, asked)
	}
}
