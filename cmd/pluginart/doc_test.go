package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/release/manual"
	"github.com/pluginart/pluginart/internal/testenv"
)

// reading is the page that a script follows, and the lines of the blocks that it has used.
type reading struct {
	page *manual.Page
	used []int
}

type readingKey struct{}

// doc follows a page of the manual. TEXT picks the first unused block that holds it.
//
//	doc open PAGE          begin a page
//	doc run TEXT           run a shell block, stopping at its first failure
//	doc append TEXT FILE   add a block to a file, which need not exist
//	doc close              fail if a shell block has not run
func doc(ts *testscript.TestScript, neg bool, args []string) {
	r := ts.Value(readingKey{}).(*reading)
	if neg || len(args) == 0 || len(args) != map[string]int{"open": 2, "run": 2, "append": 3, "close": 1}[args[0]] {
		ts.Fatalf("usage: doc open PAGE[#HEADING] | run TEXT | append TEXT FILE | close")
	}
	switch args[0] {
	case "open":
		path, heading, partly := strings.Cut(args[1], "#")
		page, err := manual.Read(filepath.Join(testenv.Root(), path))
		ts.Check(err)
		if partly { // The reader starts at that heading.
			before, _, found := strings.Cut(page.Text, "# "+heading+"\n")
			if !found {
				ts.Fatalf("%s has no heading %q", path, heading)
			}
			page.Blocks = slices.DeleteFunc(page.Blocks, func(b manual.Snippet) bool { return b.Line <= strings.Count(before, "\n") })
		}
		*r = reading{page: page}
	case "run":
		ts.Check(ts.Exec("sh", "-ec", r.take(ts, args[1])))
	case "append":
		path := ts.MkAbs(args[2])
		old, _ := os.ReadFile(path)
		ts.Check(os.MkdirAll(filepath.Dir(path), 0o755))
		ts.Check(os.WriteFile(path, append(old, r.take(ts, args[1])...), 0o644))
	case "close":
		for _, block := range r.page.Blocks {
			if block.Language == "sh" && !slices.Contains(r.used, block.Line) {
				ts.Fatalf("%s:%d: this block has not run", r.page.Path, block.Line)
			}
		}
	}
}

func (r *reading) take(ts *testscript.TestScript, text string) string {
	for _, block := range r.page.Blocks {
		if strings.Contains(block.Text, text) && !slices.Contains(r.used, block.Line) {
			r.used = append(r.used, block.Line)
			return block.Text
		}
	}
	ts.Fatalf("%s has no further block with %q", r.page.Path, text)
	return ""
}
