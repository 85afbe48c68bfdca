package output

import (
	"bytes"
	"log/slog"
	"sync"
	"time"
)

const (
	maxLineBytes = 64 << 10

	tailLines     = 20
	tailLineBytes = 400
	tailBytes     = tailLines * tailLineBytes
)

// Stream takes one output of one process, and logs it line by line.
// It is safe for concurrent use.
type Stream struct {
	log  *Log
	name string

	mu       sync.Mutex
	line     []byte
	skipping bool // the line was cut, and its rest is discarded
	count    int
	tail     [tailLines]string
	causes   []cause
}

// Stream returns a writer whose records say that they came from the named stream.
func (l *Log) Stream(name string) *Stream { return &Stream{log: l, name: name} }

// Write never fails, and waits for the log only briefly.
func (s *Stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for part := range bytes.Lines(p) {
		part, ended := bytes.CutSuffix(part, []byte("\n"))
		if !s.skipping {
			room := maxLineBytes - len(s.line)
			s.line = append(s.line, part[:min(room, len(part))]...)
			s.skipping = len(part) > room
			if s.skipping || ended {
				s.emit()
			}
		}
		s.skipping = s.skipping && !ended
	}
	return len(p), nil
}

// Flush logs a last line that has no newline.
func (s *Stream) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.emit()
}

func (s *Stream) emit() {
	text := string(bytes.TrimSuffix(s.line, []byte("\r")))
	s.line = s.line[:0]
	if text == "" {
		return
	}
	now, name, cut := time.Now(), s.name, s.skipping
	s.remember(now, text)
	s.log.queue.Push(func() slog.Record { return parse(now, text, name, cut) }, len(text)+itemBytes)
}

func (s *Stream) remember(now time.Time, text string) {
	if len(text) > tailLineBytes {
		text = text[:tailLineBytes] + "…"
	}
	s.noteCause(now, text)
	s.tail[s.count%tailLines] = text
	s.count++
}

// Tail returns the last lines, made safe to print.
func (s *Stream) Tail() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var lines []string
	first := max(s.count-tailLines, 0)
	for _, c := range s.causes {
		if c.number < first {
			lines = append(lines, Printable(c.text))
		}
	}
	if lines != nil {
		lines = append(lines, "…")
	}
	for i := first; i < s.count; i++ {
		lines = append(lines, readable(s.tail[i%tailLines]))
	}
	return lines
}
