package apisix

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
)

// ofTheBody names the headers that are true of one body only.
var ofTheBody = []string{"content-digest", "content-encoding", "content-md5", "digest", "etag", "repr-digest"}

// signatures says how a body in a content coding begins, where that is fixed.
var signatures = map[string]string{"gzip": "\x1f\x8b", "x-gzip": "\x1f\x8b", "zstd": "\x28\xb5\x2f\xfd"}

// describeBody brings the headers in line with a new body, before the filter's own
// changes to them. It returns the names that it removed.
func (h *headers) describeBody(data []byte) (removed []string) {
	signature, known := signatures[strings.ToLower(h.get("content-encoding"))]
	stillCoded := known && bytes.HasPrefix(data, []byte(signature))
	for _, name := range ofTheBody {
		if h.get(name) != "" && (name != "content-encoding" || !stillCoded) {
			removed = append(removed, name)
		}
	}
	*h = without(*h, slices.Concat(removed, []string{"content-length"}), func(header *filter.Header) string { return header.Name })
	*h = append(*h, &filter.Header{Name: "content-length", Value: strconv.Itoa(len(data))})
	return removed
}
