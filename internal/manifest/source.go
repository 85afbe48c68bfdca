package manifest

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"regexp"
	"strings"
)

var (
	wantedPattern = regexp.MustCompile(`^(0|[1-9]\d*)(\.(0|[1-9]\d*)(\.(0|[1-9]\d*)(-[0-9A-Za-z.-]+)?)?)?$`)
	keyPattern    = regexp.MustCompile(`^RW[A-Za-z0-9+/]{54}$`)
)

const wantedRule = `a version or its beginning, such as "1", "1.2" or "1.2.0"`

// CheckWanted fails unless a plugin's version key may have the value.
func CheckWanted(version string) error {
	if !wantedPattern.MatchString(version) {
		return errors.New("expected " + wantedRule + ", found " + describe(version))
	}
	return nil
}

// IsURL tells a source that is a URL from one that is a folder.
func IsURL(source string) bool { return strings.Contains(source, "://") }

// ParseSource checks a source that is a URL. Its errors do not repeat it, since it may hold a password.
func ParseSource(source string) (*url.URL, error) {
	u, err := url.Parse(source)
	switch {
	case err != nil:
		return nil, errors.New("it is not a valid URL")
	case u.Scheme != "https" && u.Scheme != "http" && u.Scheme != "oci" || u.Hostname() == "":
		return nil, errors.New("expected a folder, https://HOST/PATH or oci://REGISTRY/NAME")
	case u.Scheme == "http" && !IsLocalAddress(net.JoinHostPort(u.Hostname(), "80")):
		return nil, errors.New("plain HTTP is only for loopback; use https://")
	case strings.ContainsAny(source, "?#"):
		return nil, errors.New("it may have no part after ? or #")
	}
	return u, nil
}

func readSource(p *Plugin, v value) {
	source, _ := v.data.(string)
	if !IsURL(source) {
		p.Source = v.path()
		return
	}
	if u, err := ParseSource(source); err != nil {
		v.fail("%v", err)
	} else if u.User != nil {
		v.fail("a login does not belong in a manifest; keep it in .netrc, or use `docker login` for a registry")
	}
	p.Source = strings.TrimRight(source, "/")
}

// completeInstalled gives a plugin that has a source the defaults that others lack.
func completeInstalled(p *Plugin) {
	p.Package = cmp.Or(p.Package, p.Name)
	if p.Sandbox == nil && !p.NoSandbox {
		p.Sandbox = new(Sandbox)
	}
}
