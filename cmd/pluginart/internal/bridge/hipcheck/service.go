package hipcheck

import (
	"cmp"
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// service returns hipcheck.v1.PluginService, with its methods in the order that hc calls them.
func (s *server) service() *grpc.ServiceDesc {
	return &grpc.ServiceDesc{
		ServiceName: "hipcheck.v1.PluginService",
		Streams: []grpc.StreamDesc{
			{StreamName: "GetQuerySchemas", ServerStreams: true, Handler: s.step(s.querySchemas)},
			{StreamName: "SetConfiguration", Handler: s.step(s.setConfiguration)},
			{StreamName: "GetDefaultPolicyExpression", Handler: s.step(s.policyExpression)},
			{StreamName: "ExplainDefaultQuery", Handler: s.step(s.explain)},
			{StreamName: "InitiateQueryProtocol", ServerStreams: true, ClientStreams: true, Handler: s.queries},
		},
	}
}

// step serves one of the start-up calls. Its error is the only way to tell the
// user why the plugin does not start.
func (s *server) step(f func(ctx context.Context, p *plugin, request []byte) ([]message, error)) grpc.StreamHandler {
	return func(_ any, call grpc.ServerStream) error {
		var m message
		if err := call.RecvMsg(&m); err != nil {
			return err
		}
		request, err := m.first()
		if err != nil {
			return status.Error(codes.InvalidArgument, err.Error())
		}
		p, err := s.open()
		if err != nil {
			return status.Error(codes.FailedPrecondition, err.Error())
		}
		ctx, cancel := s.withTimeout(call.Context())
		defer cancel()
		replies, err := f(ctx, p, request)
		if err != nil {
			return status.Error(codes.Internal, err.Error())
		}
		for _, reply := range replies {
			if err := call.SendMsg(reply); err != nil {
				return err
			}
		}
		return nil
	}
}

func (s *server) querySchemas(_ context.Context, p *plugin, _ []byte) (replies []message, err error) {
	for _, name := range p.names() {
		key, err := p.queries[name].key.jsonSchema()
		if err != nil {
			return nil, err
		}
		output, err := p.queries[name].output.jsonSchema()
		if err != nil {
			return nil, err
		}
		replies = append(replies, schemaMessages(name, key, output, chunkBytes)...)
	}
	return replies, nil
}

// schemaMessages relies on hc joining the messages that have the same name.
func schemaMessages(name, key, output string, limit int) (messages []message) {
	for key != "" || output != "" {
		var keyPart, outputPart string
		keyPart, key = cut(key, limit/2)
		outputPart, output = cut(output, limit/2)
		messages = append(messages, message{}.text(1, name).text(2, keyPart).text(3, outputPart))
	}
	return messages
}

func (s *server) setConfiguration(ctx context.Context, p *plugin, request []byte) ([]message, error) {
	all, verdict, err := p.configure(ctx, request)
	reply := message{}.number(1, uint64(verdict))
	if err != nil {
		return []message{reply.text(2, err.Error())}, nil
	}
	p.configs.Store(&all)
	return []message{reply}, nil
}

func (s *server) policyExpression(ctx context.Context, p *plugin, _ []byte) (_ []message, err error) {
	policy := s.Policy
	if policy == "" {
		policy, err = p.defaultPolicy(ctx)
	}
	return []message{message{}.text(1, policy)}, err
}

func (s *server) explain(_ context.Context, p *plugin, _ []byte) ([]message, error) {
	return []message{message{}.text(1, cmp.Or(s.Explanation, p.explanation()))}, nil
}

// queries serves the query stream, whose end is the bridge's.
func (s *server) queries(_ any, call grpc.ServerStream) error {
	if s.streaming.Swap(true) {
		return status.Error(codes.AlreadyExists, "the bridge serves one query stream")
	}
	defer s.finish()
	p, err := s.open()
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	// hc sends no query until it has the headers.
	if err := call.SendHeader(nil); err != nil {
		return err
	}
	st := &stream{server: s, plugin: p, grpc: call, deaf: make(chan struct{}), partial: map[int32]*assembly{}, sessions: map[int32]*session{}}
	return st.serve()
}
