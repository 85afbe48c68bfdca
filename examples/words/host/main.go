// This host uses each kind of stream, two configurations, and a plugin that
// runs only while it is needed.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/examples/words/gen/words"
	"github.com/pluginart/pluginart/runtime/host"
)

var verse = slices.Values([]*words.Text{{Text: "To be, or not to be,"}, {Text: "that is the question."}})

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	h, err := host.Open(ctx, "pluginart.toml", host.Require("words", words.WordsInfo))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	p := h.Plugin("words")
	client := words.NewWordsClient(p)
	fmt.Println("before the first call:", p.Status().State)

	long := &words.Text{Text: strings.Repeat("and so on ", 100_000)}
	if err := show("the first three", client.Split(ctx, long), 3); err != nil {
		return err
	}
	if err := show("each word once", client.Fresh(ctx, verse), 100); err != nil {
		return err
	}
	longOnly := words.NewConfiguredWordsClient(p, &words.Settings{MinLength: 4})
	if err := show("four letters or more", longOnly.Fresh(ctx, verse), 100); err != nil {
		return err
	}

	for p.Status().State != host.StateIdle && ctx.Err() == nil {
		time.Sleep(50 * time.Millisecond)
	}
	fmt.Println("after a pause:", p.Status().State)

	totals, err := client.Count(ctx, verse) // The same client starts the plugin again.
	if err != nil {
		return err
	}
	fmt.Printf("%d words, %d distinct\n", totals.Words, totals.Distinct)
	return nil
}

func show(label string, replies iter.Seq2[*words.Word, error], limit int) error {
	var list []string
	for reply, err := range replies {
		if err != nil {
			return err
		}
		if list = append(list, reply.Word); len(list) == limit {
			break // This stops the plugin's handler too.
		}
	}
	fmt.Printf("%s: %s\n", label, strings.Join(list, " "))
	return nil
}
