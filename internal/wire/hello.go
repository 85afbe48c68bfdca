package wire

import (
	"encoding/json"
	"io"
)

// What a HELLO means when it leaves a limit out.
const (
	DefaultMaxMessageBytes = 64 << 20
	DefaultWindow          = 1 << 20
	DefaultMaxCalls        = 1024
)

// The optional extensions.
const (
	// FeatureSharedMemory moves frames into shared memory.
	FeatureSharedMemory = "shm"
	// FeatureFutex lets a reader of that memory sleep on a futex.
	FeatureFutex = "futex"
	// FeatureOutlive gives meaning to the flag Outlives.
	FeatureOutlive = "outlive"
	// FeatureSettle has a callee answer even a cancelled call, once its handler has returned.
	FeatureSettle = "settle"
	// FeatureControl lets a host in another language reach the rest of the host in `pluginart serve`.
	FeatureControl = "control"
	// FeatureSize lets a sender announce a long message with a frame of KindSize.
	FeatureSize = "size"
	// FeatureDetails lets a failing RESULT carry details.
	FeatureDetails = "details"
)

// Hello is the payload of a HELLO frame.
type Hello struct {
	Services        []Service         `json:"services,omitempty"`
	Contracts       map[string]string `json:"contracts,omitempty"`
	MaxMessageBytes int               `json:"max_message_bytes,omitempty"`
	Window          int               `json:"window,omitempty"`
	MaxCalls        int               `json:"max_calls,omitempty"`
	MaxBlockMillis  int64             `json:"max_block_ms,omitempty"`
	Features        []string          `json:"features,omitempty"`
	Runtime         string            `json:"runtime,omitempty"`
	Version         string            `json:"version,omitempty"`
	Plugin          string            `json:"plugin,omitempty"`
	Token           string            `json:"token,omitempty"`
	Error           *Refusal          `json:"error,omitempty"`
}

// Service is a service that the sender of a Hello serves.
type Service struct {
	Name string `json:"name"`
	Hash string `json:"hash"`
}

// Refusal says why a plugin will not serve a host.
type Refusal struct {
	Code    uint32 `json:"code"`
	Message string `json:"message"`
}

// Contract is the payload of a CONTRACT frame.
type Contract struct {
	Hash       string `json:"hash"`
	Descriptor string `json:"descriptor"`
}

// WriteHello writes the magic, the version and h.
func WriteHello(w io.Writer, h *Hello) error {
	payload, err := json.Marshal(h)
	if err != nil {
		return err
	}
	_, err = w.Write(Frame{Kind: KindHello, Payload: payload}.Append(append([]byte(Magic), Version)))
	return err
}

// ReadHello reads the magic, the version and a HELLO, and fills in its defaults.
// Bytes before the magic go to stray, or are an error if stray is nil.
func (r *Reader) ReadHello(src io.Reader, stray io.Writer) (*Hello, error) {
	if err := r.readMagic(src, stray); err != nil {
		return nil, err
	}
	var payload []byte
	for more := true; more; {
		f, err := r.Read(src)
		switch {
		case err != nil:
			return nil, err
		case f.Kind != KindHello:
			return nil, Errorf("the first frame has kind %d, not HELLO", f.Kind)
		case len(payload)+len(f.Payload) > MaxControl:
			return nil, Errorf("HELLO is larger than %d bytes", MaxControl)
		}
		payload, more = append(payload, f.Payload...), f.Flags&More != 0
	}
	h := &Hello{MaxMessageBytes: DefaultMaxMessageBytes, Window: DefaultWindow, MaxCalls: DefaultMaxCalls}
	if err := json.Unmarshal(payload, h); err != nil {
		return nil, Errorf("HELLO: %v", err)
	}
	if min(h.MaxMessageBytes, h.Window, h.MaxCalls) <= 0 {
		return nil, Errorf("HELLO: max_message_bytes, window and max_calls must be above zero")
	}
	return h, nil
}
