package output

import (
	"bytes"
	"log/slog"
	"strings"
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
	// A Go traceback begins with its reason, which its length pushes out of the tail.
	reason   string
	reasonAt int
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
	s.remember(text)
	now, name, cut := time.Now(), s.name, s.skipping
	s.log.queue.Push(func() slog.Record { return parse(now, text, name, cut) }, len(text)+itemBytes)
}

func (s *Stream) remember(text string) {
	if len(text) > tailLineBytes {
		text = text[:tailLineBytes] + "…"
	}
	if strings.HasPrefix(text, "panic: ") || strings.HasPrefix(text, "fatal error: ") {
		s.reason, s.reasonAt = text, s.count
	}
	s.tail[s.count%tailLines] = text
	s.count++
}

// Tail returns the last lines, made safe to print.
func (s *Stream) Tail() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var lines []string
	first := max(s.count-tailLines, 0)
	if s.reason != "" && s.reasonAt < first {
		lines = append(lines, Printable(s.reason), "…")
	}
	for i := first; i < s.count; i++ {
		lines = append(lines, readable(s.tail[i%tailLines]))
	}
	return lines
}
