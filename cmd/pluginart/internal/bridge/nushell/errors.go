package nushell

import (
	"cmp"
	"errors"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// labelled is an error that points at a part of the user's command line.
type labelled struct {
	msg, help string
	span      any
	original  any // nu's own error, to hand back as it came
}

func (e *labelled) Error() string { return e.msg }

// relayed returns an error that nu sent.
func relayed(original any) error {
	return &labelled{msg: cmp.Or(as[string](field(original, "msg")), "an error in Nushell"), original: original}
}

// nuError returns err in nu's form. Its label is at head unless it has a better place.
func nuError(err error, head any) any {
	failure := rpc.AsError(err)
	msg, code, help, label, spans := failure.Message, failure.Code, any(nil), "", list{head}
	if e, ok := errors.AsType[*labelled](err); ok {
		if field(e.original, "msg") != nil {
			return e.original
		}
		msg, code, spans = e.msg, rpc.InvalidArgument, list{e.span, head}
		if e.help != "" {
			help = e.help
		}
	} else if failure.Plugin != "" {
		label = " in plugin " + failure.Plugin
	}
	labels := list{}
	for _, span := range spans {
		// For a label at 0..0, nu prints its environment, values included.
		if len(labels) == 0 && as[int64](field(span, "end")) > 0 {
			labels = append(labels, obj("text", code.String()+label, "span", span))
		}
	}
	return obj("msg", describe.Printable(msg), "labels", labels, "code", "pluginart::"+code.String(), "help", help)
}
