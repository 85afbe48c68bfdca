package wire

import "encoding/binary"

const fieldHeader = 5

// The tags of a CALL.
const (
	tagMethod = iota + 1
	tagPlugin
	tagParent
	tagTimeout
	tagMetadata
	tagConfig
	tagContract
	tagLifetime
)

// The tags of a RESULT.
const (
	tagCode = iota + 1
	tagMessage
	tagOrigin
	tagConcern
	tagDetail
)

// The origins of a failure.
const (
	OriginHandler    = 1
	OriginNotStarted = 2
)

// Call is the payload of a CALL frame, but for its two names.
type Call struct {
	Parent         uint64
	TimeoutMicros  uint64
	Config         uint64
	Contract       uint64
	LifetimeMillis uint64
	Metadata       map[string]string
}

// MetadataSize returns what md counts against MaxMetadata.
func MetadataSize(md map[string]string) (size int) {
	for key, value := range md {
		size += fieldHeader + 4 + len(key) + len(value)
	}
	return size
}

// Append appends a whole CALL frame to b. The caller keeps it within MaxPayload.
func (c *Call) Append(b []byte, id uint64, flags Flags, plugin, service, method string) []byte {
	start := len(b)
	b = appendHeader(b, KindCall, flags, id, 0)
	b = appendTag(b, tagMethod, len(service)+1+len(method))
	b = append(append(append(b, service...), '/'), method...)
	if plugin != "" {
		b = appendText(b, tagPlugin, plugin)
	}
	b = appendNumber(b, tagParent, c.Parent)
	b = appendNumber(b, tagTimeout, c.TimeoutMicros)
	if len(c.Metadata) > 0 {
		for key, value := range c.Metadata {
			b = appendTag(b, tagMetadata, 4+len(key)+len(value))
			b = append(append(binary.LittleEndian.AppendUint32(b, uint32(len(key))), key...), value...)
		}
	}
	b = appendNumber(b, tagConfig, c.Config)
	b = appendNumber(b, tagContract, c.Contract)
	b = appendNumber(b, tagLifetime, c.LifetimeMillis)
	binary.LittleEndian.PutUint32(b[start:], uint32(len(b)-start-HeaderSize))
	return b
}

// Parse reads the payload of a CALL frame. The names it returns are part of payload.
func (c *Call) Parse(payload []byte) (plugin, method []byte, err error) {
	for f := (fields{rest: payload}); f.next(&err); {
		switch f.tag {
		case tagMethod:
			method = f.value
		case tagPlugin:
			plugin = f.value
		case tagParent:
			c.Parent, err = f.number()
		case tagTimeout:
			c.TimeoutMicros, err = f.number()
		case tagMetadata:
			err = c.parseMetadata(f.value)
		case tagConfig:
			c.Config, err = f.number()
		case tagContract:
			c.Contract, err = f.number()
		case tagLifetime:
			c.LifetimeMillis, err = f.number()
		}
	}
	return plugin, method, err
}

func (c *Call) parseMetadata(b []byte) error {
	key, value, ok := cutSized(b)
	if !ok {
		return Errorf("a metadata key runs past its field")
	}
	if c.Metadata == nil {
		c.Metadata = map[string]string{}
	}
	c.Metadata[string(key)] = string(value)
	return nil
}

// Result is the payload of a RESULT frame.
type Result struct {
	Code     uint64
	Message  string
	Origin   uint64
	Concerns []string
	Details  []Detail

	detailBytes int
}

// ConcernSize returns what a concern adds to a RESULT.
func ConcernSize(text string) int { return fieldHeader + len(text) }

// Payload returns r's fields, which for a plain success are none.
func (r *Result) Payload() []byte {
	b := appendNumber(nil, tagCode, r.Code)
	if r.Message != "" {
		b = appendText(b, tagMessage, r.Message)
	}
	b = appendNumber(b, tagOrigin, r.Origin)
	for _, concern := range r.Concerns {
		b = appendText(b, tagConcern, concern)
	}
	for _, d := range r.Details {
		b = appendTag(b, tagDetail, 4+len(d.Table)+len(d.Message))
		b = append(append(binary.LittleEndian.AppendUint32(b, uint32(len(d.Table))), d.Table...), d.Message...)
	}
	return b
}

// Parse reads the joined payload of a RESULT.
func (r *Result) Parse(payload []byte) (err error) {
	for f := (fields{rest: payload}); f.next(&err); {
		switch f.tag {
		case tagCode:
			r.Code, err = f.number()
		case tagMessage:
			r.Message = string(f.value)
		case tagOrigin:
			r.Origin, err = f.number()
		case tagConcern:
			r.Concerns = append(r.Concerns, string(f.value))
		case tagDetail:
			err = r.parseDetail(f.value)
		}
	}
	return err
}

func appendTag(b []byte, tag byte, length int) []byte {
	return binary.LittleEndian.AppendUint32(append(b, tag), uint32(length))
}

func appendText(b []byte, tag byte, text string) []byte {
	return append(appendTag(b, tag, len(text)), text...)
}

// appendNumber leaves a zero out: that is what an absent number means.
func appendNumber(b []byte, tag byte, n uint64) []byte {
	if n == 0 {
		return b
	}
	return binary.LittleEndian.AppendUint64(appendTag(b, tag, 8), n)
}

// fields walks a sequence of tag, length and value.
type fields struct {
	tag         byte
	value, rest []byte
}

// next moves to the next field, unless *err is set or it sets it.
func (f *fields) next(err *error) (ok bool) {
	if *err != nil || len(f.rest) == 0 {
		return false
	}
	f.tag = f.rest[0]
	if f.value, f.rest, ok = cutSized(f.rest[1:]); !ok {
		*err = Errorf("field %d runs past its frame", f.tag)
	}
	return ok
}

func (f *fields) number() (uint64, error) {
	if len(f.value) != 8 {
		return 0, Errorf("field %d is a number, but has %d bytes", f.tag, len(f.value))
	}
	return binary.LittleEndian.Uint64(f.value), nil
}

// cutSized splits off the bytes that a leading 4-byte length announces.
func cutSized(b []byte) (value, rest []byte, ok bool) {
	if len(b) < 4 || uint64(binary.LittleEndian.Uint32(b)) > uint64(len(b)-4) {
		return nil, nil, false
	}
	end := 4 + int(binary.LittleEndian.Uint32(b))
	return b[4:end], b[end:], true
}
