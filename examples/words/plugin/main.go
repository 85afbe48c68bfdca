// This plugin splits text into words, through each kind of stream.
package main

import (
	"context"
	"errors"
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pluginart/pluginart/examples/words/gen/words"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func main() { plugin.Main(words.NewConfigurableWordsService(newSplitter)) }

type splitter struct{ minLength int }

// newSplitter runs once for each configuration.
func newSplitter(_ context.Context, settings *words.Settings) (words.WordsHandler, error) {
	if settings.MinLength < 1 {
		return nil, errors.New("min_length must be at least 1")
	}
	return splitter{int(settings.MinLength)}, nil
}

func (s splitter) words(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Mark) }) {
			if utf8.RuneCountInString(word) >= s.minLength && !yield(strings.ToLower(word)) {
				return
			}
		}
	}
}

func (s splitter) Split(_ context.Context, req *words.Text, send func(*words.Word) error) error {
	for word := range s.words(req.Text) {
		// send waits for a slow reader, and fails once the reader has left.
		if err := send(&words.Word{Word: word}); err != nil {
			return err
		}
	}
	return nil
}

func (s splitter) Count(_ context.Context, reqs iter.Seq2[*words.Text, error]) (*words.Totals, error) {
	totals, seen := new(words.Totals), map[string]bool{}
	for req, err := range reqs {
		if err != nil {
			return nil, err
		}
		for word := range s.words(req.Text) {
			totals.Words++
			seen[word] = true
		}
	}
	totals.Distinct = int64(len(seen))
	return totals, nil
}

func (s splitter) Fresh(ctx context.Context, reqs iter.Seq2[*words.Text, error], send func(*words.Word) error) error {
	seen := map[string]bool{}
	sendOnce := func(w *words.Word) error {
		if seen[w.Word] {
			return nil
		}
		seen[w.Word] = true
		return send(w)
	}
	for req, err := range reqs {
		if err == nil {
			err = s.Split(ctx, req, sendOnce)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
