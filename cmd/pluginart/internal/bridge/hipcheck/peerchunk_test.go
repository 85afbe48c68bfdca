package hipcheck_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

// hcChunkBytes is the text that hc puts in one message, tags and lengths aside.
const hcChunkBytes = 4_193_280

// hcChunks cuts a request's keys or a reply's outputs as hc does, fillers included.
func hcChunks(whole query, limit int) (chunks []query) {
	isRequest := whole.state == submitComplete
	rest := slices.Concat(whole.keys, whole.outputs)
	for filler := "null"; len(rest) > 0; filler = "" {
		chunk, room := whole, limit
		var pieces []string
		for len(rest) > 0 && len(rest[0]) <= room {
			pieces, room, rest = append(pieces, rest[0]), room-len(rest[0]), rest[1:]
		}
		if len(rest) > 0 {
			for room > 0 && rest[0][room]&0xC0 == 0x80 {
				room--
			}
			if chunk.split = room > 0; chunk.split {
				pieces, rest[0] = append(pieces, rest[0][:room]), rest[0][room:]
			}
			chunk.state = map[bool]int32{true: submitInProgress, false: replyInProgress}[isRequest]
		}
		if chunk.keys, chunk.outputs = pieces, []string{filler}; !isRequest {
			chunk.keys, chunk.outputs = chunk.outputs, chunk.keys
		}
		chunks = append(chunks, chunk)
	}
	return chunks
}

// hcJoin reassembles as hc does. If chunks arrive singly, it judges each boundary
// by the first chunk's flag and by all that it has so far; if they have queued up,
// by the chunk before.
func hcJoin(chunks []query, singly bool) (query, error) {
	whole := chunks[0]
	for _, list := range whole.lists() {
		*list = slices.Clone(*list)
	}
	for i, next := range chunks[1:] {
		before := chunks[i]
		if singly {
			before = whole
		}
		if before.split {
			into, from := &whole.outputs, &next.outputs
			if len(before.concerns) > 0 {
				into, from = &whole.concerns, &next.concerns
			} else if slices.Equal(before.outputs, []string{""}) || slices.Equal(before.outputs, []string{"null"}) {
				into, from = &whole.keys, &next.keys
			}
			if len(*into) == 0 || len(*from) == 0 {
				return whole, errors.New("hc would panic")
			}
			(*into)[len(*into)-1] += (*from)[0]
			*from = (*from)[1:]
		}
		whole.state = next.state
		whole.keys = append(whole.keys, next.keys...)
		whole.outputs = append(whole.outputs, next.outputs...)
		whole.concerns = append(whole.concerns, next.concerns...)
	}
	whole.split = false
	allJSON := func() bool {
		return !slices.ContainsFunc(slices.Concat(whole.outputs, whole.keys), func(text string) bool { return !json.Valid([]byte(text)) })
	}
	if !allJSON() {
		whole.keys, whole.outputs = []string{strings.Join(whole.keys, "")}, []string{strings.Join(whole.outputs, "")}
		if !allJSON() {
			return whole, errors.New("hc would find invalid JSON")
		}
	}
	return whole, nil
}
