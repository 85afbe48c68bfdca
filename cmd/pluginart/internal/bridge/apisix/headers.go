package apisix

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
)

// framing names the headers that nginx works out. A stale Content-Length cuts a body short.
var framing = []string{"connection", "content-length", "transfer-encoding"}

// reserved names the headers that APISIX drops from a rewrite's response headers.
var reserved = append([]string{
	"content-encoding", "content-language", "content-location", "content-type", "location", "server", "www-authenticate",
}, framing...)

// optional returns nil for what is absent.
func optional(b []byte) *string {
	if b == nil {
		return nil
	}
	return new(string(b))
}

func text(s *string) string {
	if s == nil {
		return ""
	}
	return *s
}

// headers has one element for each value, with its name in lower case.
type headers []*filter.Header

func headersOf(entries []*a6.Given) headers {
	h, values := make(headers, len(entries)), make([]filter.Header, len(entries))
	for i, e := range entries {
		values[i] = filter.Header{Name: strings.ToLower(string(e.Name)), Value: string(e.Value)}
		h[i] = &values[i]
	}
	return h
}

// get returns a header's values as one.
func (h headers) get(name string) string {
	var values []string
	for _, header := range h {
		if header.Name == name && header.Value != "" {
			values = append(values, header.Value)
		}
	}
	if name == "cookie" {
		return strings.Join(values, "; ")
	}
	return strings.Join(values, ", ")
}

// change removes some names and replaces the values of others. It returns all those names.
func (h *headers) change(remove []string, set []*filter.Header) (names []string, err error) {
	names = slices.Clone(remove)
	for _, header := range set {
		if strings.ContainsFunc(header.Value, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
			return nil, fmt.Errorf("the value of the header %.80q has a control character", header.Name)
		}
		names, header.Name = append(names, header.Name), strings.ToLower(header.Name)
	}
	for i, name := range names {
		if name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) }) {
			return nil, fmt.Errorf("%.80q cannot name a header", name)
		}
		names[i] = strings.ToLower(name)
	}
	*h = append(without(*h, names, func(header *filter.Header) string { return header.Name }), set...)
	return names, nil
}

// without drops the items that have one of the names.
func without[T any](items []T, names []string, name func(T) string) []T {
	if len(names) == 0 {
		return items
	}
	drop := make(map[string]bool, len(names))
	for _, n := range names {
		drop[n] = true
	}
	return slices.DeleteFunc(items, func(item T) bool { return drop[name(item)] })
}

// entries returns the headers of a response.
func (h headers) entries() (entries []*a6.Entry) {
	for _, header := range h {
		if !slices.Contains(framing, header.Name) {
			entries = append(entries, &a6.Entry{Name: &header.Name, Value: &header.Value})
		}
	}
	return entries
}

func checkStatus(status uint16) error {
	if status != 0 && (status < 200 || status > 599) {
		return fmt.Errorf("the status %d is not between 200 and 599", status)
	}
	return nil
}
