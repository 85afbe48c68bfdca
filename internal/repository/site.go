package repository

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart/internal/textfile"
)

// site is a folder that a web server serves.
type site struct {
	base   *url.URL
	user   *url.Userinfo
	client *http.Client
}

func (s *site) readIndex(ctx context.Context) (index, signature []byte, err error) {
	return readIndexFiles(func(name string) (io.ReadCloser, error) { return s.get(ctx, name) })
}

func (s *site) open(ctx context.Context, item Item) (io.ReadCloser, error) {
	return s.get(ctx, item.File())
}

func (s *site) get(ctx context.Context, name string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.base.JoinPath(name).String(), nil)
	if err != nil {
		return nil, err
	}
	if name == indexFile || name == signatureFile {
		req.Header.Set("Cache-Control", "no-cache") // A cache could pair a new one with an old one.
	}
	user := s.user
	if user == nil {
		user = netrcUser(s.base.Hostname())
	}
	if user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode == http.StatusOK {
		return resp.Body, nil
	}
	_ = resp.Body.Close()
	switch code := resp.StatusCode; code {
	case http.StatusNotFound, http.StatusGone:
		return nil, fmt.Errorf("%w (%d)", errNotFound, code)
	case http.StatusUnauthorized, http.StatusForbidden:
		return nil, fmt.Errorf("%w (%d); check the address, and the login for %s in your .netrc", errRefused, code, s.base.Hostname())
	default:
		return nil, fmt.Errorf("the server answered %d %s", code, http.StatusText(code))
	}
}

// netrcUser returns the login for that very host, or nil. The default entry is for no host of ours.
func netrcUser(host string) *url.Userinfo {
	home, _ := os.UserHomeDir()
	paths := []string{filepath.Join(home, ".netrc"), filepath.Join(home, "_netrc")}
	if path := os.Getenv("NETRC"); path != "" {
		paths = []string{path}
	}
	for _, path := range paths {
		if text, err := textfile.Read(path, 1<<20); err == nil {
			return parseNetrc(text, host)
		}
	}
	return nil
}

func parseNetrc(text, host string) *url.Userinfo {
	var words []string
	inMacro := false
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if inMacro = len(fields) > 0 && (inMacro || fields[0] == "macdef"); !inMacro && !strings.HasPrefix(strings.TrimSpace(line), "#") {
			words = append(words, fields...)
		}
	}
	var entry map[string]string // not nil within the host's
	for ; len(words) >= 2 && words[0] != "default"; words = words[2:] {
		if words[0] == "machine" && entry != nil {
			break
		} else if words[0] == "machine" && strings.EqualFold(words[1], host) {
			entry = map[string]string{}
		} else if entry != nil {
			entry[words[0]] = words[1]
		}
	}
	if entry == nil {
		return nil
	}
	return url.UserPassword(entry["login"], entry["password"])
}
