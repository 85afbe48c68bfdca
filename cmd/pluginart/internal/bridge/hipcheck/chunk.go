package hipcheck

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// chunkBytes is the room for elements in one message. hc takes 4 MiB, and the
	// rest is for the id and the names.
	chunkBytes = 4<<20 - 4<<10
	// elementBytes is the most that a tag and a length add to an element.
	elementBytes = 5
)

// cut splits text after at most n bytes, between characters.
func cut(text string, n int) (head, tail string) {
	if len(text) <= n {
		return text, ""
	}
	for n > 0 && !utf8.RuneStart(text[n]) {
		n--
	}
	return text[:n], text[n:]
}

// replyFrames cuts a reply, whose texts are valid UTF-8, into chunks of limit bytes.
//
// hc applies the first chunk's split flag at every boundary. So all boundaries
// are splits, and one that falls between elements is followed by an empty piece.
func replyFrames(id int32, outputs, concerns []string, limit int) []*frame {
	last := &frame{id: id}
	frames, room := []*frame{last}, limit
	put := func(element int, piece string) {
		if room -= elementBytes + len(piece); element < len(outputs) {
			last.outputs = append(last.outputs, piece)
		} else {
			last.concerns = append(last.concerns, piece)
		}
	}
	turn := func() {
		last.state, last.split = stateReplyPart, true
		last, room = &frame{id: id}, limit
		frames = append(frames, last)
	}
	for i, text := range slices.Concat(outputs, concerns) {
		if room < elementBytes+utf8.UTFMax {
			turn()
			put(i-1, "")
		}
		for {
			head, tail := cut(text, room-elementBytes)
			if put(i, head); tail == "" {
				break
			}
			turn()
			text = tail
		}
	}
	last.state = stateReply
	return frames
}

// requestFrames returns a request for the first n keys: as many as fit in one
// message, or else one key in chunks. hc cannot reassemble a split among several.
func requestFrames(id int32, to address, keys []string, limit int) (frames []*frame, n int) {
	for room := limit; n < len(keys) && elementBytes+len(keys[n]) <= room; n++ {
		room -= elementBytes + len(keys[n])
	}
	if n > 0 {
		return []*frame{{id: id, state: stateRequest, address: to, keys: keys[:n]}}, n
	}
	// hc panics on a split key unless the outputs, joined, spell null.
	for rest, filler := keys[0], "null"; rest != ""; filler = "" {
		var head string
		head, rest = cut(rest, limit-2*elementBytes-len(filler))
		frames = append(frames, &frame{
			id: id, state: stateRequestPart, address: to, keys: []string{head}, outputs: []string{filler}, split: true,
		})
	}
	last := frames[len(frames)-1]
	last.state, last.split = stateRequest, false
	return frames, 1
}

// assembly joins the chunks of one request or reply from hc.
type assembly struct {
	elements [][]string // the pieces of each
	open     bool       // the last element goes on
	size     int
	err      error
}

// payload returns the keys of a request or the outputs of a reply. The other list holds fillers.
func (f *frame) payload() []string {
	if f.state == stateRequest || f.state == stateRequestPart {
		return f.keys
	}
	return f.outputs
}

// add takes a chunk's payload. Past limit, it keeps nothing.
func (a *assembly) add(pieces []string, split bool, limit int) {
	for i, piece := range pieces {
		if a.size += elementBytes + len(piece); a.size > limit {
			a.elements, a.err = nil, fmt.Errorf("hc sent more than the limit of %d bytes", limit)
			return
		}
		if last := len(a.elements) - 1; i == 0 && a.open && last >= 0 {
			a.elements[last] = append(a.elements[last], piece)
		} else {
			a.elements = append(a.elements, []string{piece})
		}
	}
	a.open = split
}

// texts returns the whole elements. An empty one is no JSON, so it was a filler.
func (a *assembly) texts() ([]string, error) {
	texts := make([]string, len(a.elements))
	for i, pieces := range a.elements {
		texts[i] = strings.Join(pieces, "")
	}
	return slices.DeleteFunc(texts, func(text string) bool { return text == "" }), a.err
}
