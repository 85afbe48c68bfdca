package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
)

// table is a Markdown table that also reads well in a terminal.
type table struct {
	title string
	rows  [][]string
}

// headRows is how many rows a table starts with.
const headRows = 2

func newTable(title string, columns ...string) *table {
	t := &table{title: title}
	t.row(append([]string{""}, columns...)...)
	t.row(strings.Fields(strings.Repeat("--- ", len(columns)+1))...)
	return t
}

func (t *table) row(cells ...string) { t.rows = append(t.rows, cells) }

func (t *table) write(out io.Writer) error {
	text := "### " + t.title + "\n\n"
	for _, row := range t.rows {
		text += "| " + strings.Join(row, "\t| ") + "\t|\n"
	}
	w := tabwriter.NewWriter(out, 0, 0, 1, ' ', 0)
	if _, err := fmt.Fprintln(w, text); err != nil {
		return err
	}
	return w.Flush()
}

// number keeps three significant digits.
func number(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // What was just formatted parses.
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func duration(nanoseconds float64) string {
	if nanoseconds == 0 {
		return ""
	}
	units := []string{"ns", "µs", "ms", "s"}
	i := 0
	for ; i < len(units)-1 && math.Round(nanoseconds) >= 1000; i++ {
		nanoseconds /= 1000
	}
	return number(nanoseconds) + " " + units[i]
}

func megabytes(bytes int64) string { return number(float64(bytes)/1e6) + " MB" }
