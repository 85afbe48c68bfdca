// Package manual reads the project's Markdown, so that tests can run and check what it shows.
package manual

import (
	"bytes"
	"os"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

// Page is a Markdown file.
type Page struct {
	Path     string
	Text     string
	Blocks   []Snippet // fenced code
	Spans    []Snippet // inline code
	Links    []Snippet // destinations
	Headings []string
}

// Snippet is a piece of a page.
type Snippet struct {
	Line     int
	Language string // of a block
	Text     string
}

// Read parses a page.
func Read(path string) (*Page, error) {
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	p := &Page{Path: path, Text: string(source)}
	root := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	return p, ast.Walk(root, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		line := func() int { return 1 + bytes.Count(source[:max(0, node.Pos())], []byte("\n")) }
		switch node := node.(type) {
		case *ast.FencedCodeBlock:
			p.Blocks = append(p.Blocks, Snippet{line() + 1, string(node.Language(source)), string(node.Lines().Value(source))})
		case *ast.CodeSpan:
			p.Spans = append(p.Spans, Snippet{Line: line(), Text: plain(node, source)})
		case *ast.Link:
			p.Links = append(p.Links, Snippet{Line: line(), Text: string(node.Destination)})
		case *ast.Heading:
			p.Headings = append(p.Headings, plain(node, source))
		}
		return ast.WalkContinue, nil
	})
}

// plain returns a node's text without its markup.
func plain(node ast.Node, source []byte) (all string) {
	if leaf, ok := node.(*ast.Text); ok {
		return string(leaf.Value(source))
	}
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		all += plain(child, source)
	}
	return all
}
