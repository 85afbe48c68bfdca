// This plugin finds the headings and inline links of a Markdown text.
package main

import (
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func main() { plugin.Main(audit.NewMarkdownService(parser{})) }

var (
	heading     = regexp.MustCompile(`^#{1,6}\s+(.*?)[\s#]*$`)
	link        = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	codeSpan    = regexp.MustCompile("`[^`]*`")
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

type parser struct{}

func (parser) Parse(_ context.Context, source *audit.Source) (*audit.Outline, error) {
	outline := new(audit.Outline)
	uses := map[string]int{}
	fenced := false
	for i, line := range strings.Split(source.Text, "\n") {
		if strings.HasPrefix(strings.TrimSpace(line), "```") {
			fenced = !fenced
		}
		if fenced {
			continue
		}
		if match := heading.FindStringSubmatch(line); match != nil {
			outline.Anchors = append(outline.Anchors, anchor(match[1], uses))
		}
		for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
			outline.Links = append(outline.Links, &audit.Link{Target: match[1], Line: int32(i + 1)})
		}
	}
	return outline, nil
}

// anchor numbers a title that has been used before.
func anchor(title string, uses map[string]int) string {
	title = link.ReplaceAllString(title, "") // Only a link's text counts.
	name := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(title), ""), " ", "-")
	if uses[name]++; uses[name] > 1 {
		return fmt.Sprintf("%s-%d", name, uses[name]-1)
	}
	return name
}
