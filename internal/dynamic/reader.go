package dynamic

import (
	"fmt"
	"io"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/textfile"
)

// Reader reads JSON values that follow one another, on one line each or not.
// It returns a value without waiting for what comes after it.
type Reader struct {
	p       parser
	started bool
}

// NewReader returns a Reader of the values in r.
func NewReader(r io.Reader) *Reader { return &Reader{p: parser{lexer: lexer{more: r}}} }

// Next returns the next value as [Parse] would, or [io.EOF] after the last.
func (r *Reader) Next() (any, error) {
	p := &r.p
	if !r.started {
		r.started = true
		r.decodeWide()
	}
	// Files joined end to end each bring their own byte-order mark.
	for p.skip() == 0xef && p.take(0xef) {
		if !p.take(0xbb) || !p.take(0xbf) {
			p.failf(p.pos-1, "want a value")
		}
		p.start.column--
	}
	p.forget()
	if p.peek() == eof && p.err == nil {
		return nil, io.EOF
	}
	if v := p.value(); p.err == nil {
		return v, nil
	}
	return nil, p.err
}

// Encode returns the next value as a FlatBuffer, or [io.EOF] after the last.
func (r *Reader) Encode(s *schema.Schema, table *schema.Table) ([]byte, error) {
	v, err := r.Next()
	if err != nil {
		return nil, err
	}
	buf, err := EncodeValue(s, table, v)
	return buf, r.p.locate(err)
}

// decodeWide converts all of the input at once if it is UTF-16 or UTF-32,
// which comes from files rather than from a producer that is still running.
func (r *Reader) decodeWide() {
	p := &r.p
	for len(p.buf) < 2 && p.more != nil && p.err == nil {
		p.fill()
	}
	if !isWide(p.buf) {
		return
	}
	for p.more != nil && p.err == nil {
		p.fill()
	}
	text, err := textfile.Decode(p.buf)
	if p.buf = []byte(text); err != nil && p.err == nil {
		p.err = fmt.Errorf("reading JSON: %w", err)
	}
}
