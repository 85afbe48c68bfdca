package textfile

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// Rewrite returns text, as [Decode] gives it, in the form of the file old: with its
// encoding and mark. Lines that stay keep their ends, and new ones get the commonest.
func Rewrite(old []byte, text string) []byte {
	raw := string(old)
	width, order := detect(old)
	if width > 1 {
		raw, _ = decodeWide(old, width, order) // A damaged file has no form to keep.
	}
	body := strings.TrimLeft(raw, "\uFEFF")
	text = raw[:len(raw)-len(body)] + endLike(body, text)
	if width == 1 {
		return []byte(text)
	}
	var units any = []rune(text)
	if width == 2 {
		units = utf16.Encode([]rune(text))
	}
	data, _ := binary.Append(nil, order, units) // Both types have a fixed size.
	return data
}

type line struct{ text, end string }

func splitLines(s string) (lines []line) {
	for s != "" {
		i := strings.IndexAny(s, "\r\n")
		if i < 0 {
			return append(lines, line{s, ""})
		}
		n := i + 1
		if strings.HasPrefix(s[i:], "\r\n") {
			n++
		}
		lines, s = append(lines, line{s[:i], s[i:n]}), s[n:]
	}
	return lines
}

func endLike(old, text string) string {
	if !strings.Contains(old, "\r") {
		return text
	}
	before, after := splitLines(old), splitLines(text)
	usual, counts := "\n", map[string]int{}
	for _, l := range before {
		if counts[l.end]++; l.end != "" && counts[l.end] > counts[usual] {
			usual = l.end
		}
	}
	var out strings.Builder
	for i, end := range keptEnds(before, after) {
		if end == "" {
			end = usual
		}
		if out.WriteString(after[i].text); after[i].end != "" {
			out.WriteString(end)
		}
	}
	if lineEnds.Replace(out.String()) != text { // A CR has met an LF, and two ends became one.
		return strings.ReplaceAll(text, "\n", usual)
	}
	return out.String()
}

// keptEnds returns for each line after a change the end that it had before, or "".
func keptEnds(before, after []line) []string {
	ends := make([]string, len(after))
	head, tail, most := 0, 0, min(len(before), len(after))
	for ; head < most && before[head].text == after[head].text; head++ {
		ends[head] = before[head].end
	}
	for ; head+tail < most && before[len(before)-1-tail].text == after[len(after)-1-tail].text; tail++ {
		ends[len(after)-1-tail] = before[len(before)-1-tail].end
	}
	between := map[string][]string{}
	for _, l := range before[head : len(before)-tail] {
		between[l.text] = append(between[l.text], l.end)
	}
	for i := head; i < len(after)-tail; i++ {
		if left := between[after[i].text]; len(left) > 0 {
			ends[i], between[after[i].text] = left[0], left[1:]
		}
	}
	return ends
}
