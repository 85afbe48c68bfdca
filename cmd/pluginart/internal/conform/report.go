package conform

import (
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
)

// String returns the rule as a line of a list.
func (r Rule) String() string { return fmt.Sprintf("%-21s %s\n", r.ID, r.Summary) }

// String returns the result as a line, with the reason and the plugin's output below it.
func (r Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%-7s %-6s %s", r.Status, r.Transport, r.Rule)
	if r.Reason != "" {
		fmt.Fprintf(&b, "        %s\n", describe.Printable(r.Reason))
	}
	for _, line := range r.Output {
		fmt.Fprintf(&b, "        | %s\n", describe.Printable(line))
	}
	return b.String()
}
