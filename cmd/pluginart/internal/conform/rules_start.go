package conform

import (
	"encoding/json"
	"os"
	"slices"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/wire"
)

var startRules = []Rule{
	{"handshake/hello", "HELLO lists the service with the schema's hash and descriptor", 0, func(s *session) {
		i := slices.IndexFunc(s.hello.Services, func(service wire.Service) bool { return service.Name == api.SubjectInfo.Name })
		require(i >= 0, "HELLO does not list %s", api.SubjectInfo.Name)
		requireContract("HELLO", s.hello.Services[i].Hash, s.hello.Contracts[s.hello.Services[i].Hash])
		require(s.hello.MaxMessageBytes == maxMessage, "HELLO has max_message_bytes %d, not the host's %d", s.hello.MaxMessageBytes, maxMessage)
	}},
	{"handshake/lenient", "the host's HELLO may come in pieces, lack limits, and have unknown keys and features", ownStart, func(s *session) {
		hello := hostHello(map[string]any{"max_message_bytes": nil, "window": nil, "future": []int{1}, "features": []string{"future"}})
		s.launch()
		s.greet(frame(wire.KindHello, wire.More, 0, hello[:7]), frame(wire.KindHello, 0, 0, hello[7:]))
		require(s.hello.MaxMessageBytes == wire.DefaultMaxMessageBytes, "HELLO has max_message_bytes %d, not the default", s.hello.MaxMessageBytes)
		s.unary("/$start", wire.Call{}, nil).succeeds()
	}},
	{"handshake/version", "a host of another protocol version is not served", ownStart, func(s *session) {
		s.launch()
		s.write([]byte(wire.Magic), []byte{wire.Version + 1}, frame(wire.KindHello, 0, 0, hostHello(nil)))
		s.await("a refusal", func() bool { return s.hello != nil || s.lost != nil })
		require(s.hello == nil || s.hello.Error != nil, "the plugin accepted protocol version %d", wire.Version+1)
		s.exits()
	}},
	{"start/by-hand", "with no host, the program says what it is and exits with status 2", ownStart, func(s *session) {
		s.transport = ""
		s.launch()
		require(s.exits() == 2, "the plugin ended with %v, not status 2", s.cmd.ProcessState)
		s.await("text on standard error", func() bool { return len(s.stderr.lines()) > 0 })
	}},
	{"start/hook", "the start hook runs before /$start succeeds, and may call the host", 0, func(s *session) {
		require(slices.Equal(s.events, []string{"start"}), `/$start succeeded, and Observer.Notify had got %.40q, not "start"`, s.events)
	}},
	{"start/environment", "the plugin removes PLUGINART_TRANSPORT", 0, func(s *session) {
		require(!s.inspect(wire.Call{}).SeesTransport, "a handler still sees %s", wire.EnvTransport)
	}},
	{"start/interrupt", "SIGINT is ignored", signals, func(s *session) {
		s.signal(os.Interrupt)
		s.pause(quiet)
		require(!s.goodbye, "the plugin sent GOODBYE")
	}},
	{"output/print", "what a handler prints reaches the log, not the connection", 0, func(s *session) {
		const line = "printed by a handler"
		s.unary("Print", wire.Call{}, text(line)).succeeds()
		s.await("the printed line", func() bool { return slices.Contains(s.output(), line) })
	}},
	{"output/record", "a log record is one line of JSON with its level and attributes", 0, func(s *session) {
		const message = "a \"record\"\nof two lines"
		s.unary("Log", wire.Call{}, encode(&api.Message{Text: message, Number: 7})).succeeds()
		var record map[string]any
		s.await("a line of JSON with the text as msg", func() bool {
			return slices.ContainsFunc(s.output(), func(line string) bool {
				record = nil
				return json.Unmarshal([]byte(line), &record) == nil && record["msg"] == message
			})
		})
		require(record["level"] == "WARN", "the record has the level %.40v, not WARN", record["level"])
		require(record["number"] == 7.0, "the record has the number %.40v, not 7", record["number"])
	}},
}

func requireContract(where, claimed, descriptor string) {
	require(claimed == api.ContractHash, "%s has the hash %.80q, not %s: generate from `pluginart conform --print-schema`", where, claimed, api.ContractHash)
	described, err := schema.ParseDescriptor([]byte(descriptor))
	require(err == nil, "the descriptor in %s: %v", where, err)
	require(hash.Of(described) == claimed, "the descriptor in %s does not have the hash beside it", where)
}

func (s *session) signal(signal os.Signal) {
	err := s.cmd.Process.Signal(signal)
	require(err == nil, "the plugin cannot be sent a signal: %v", err)
}
