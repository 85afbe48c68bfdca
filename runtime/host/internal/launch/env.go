package launch

import (
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/wire"
)

// allowed is what every plugin inherits. docs/security.md repeats it.
var allowed = []string{
	"PATH", "HOME", "USER", "LOGNAME", "LANG", "LANGUAGE", "LC_*", "TZ", "TMPDIR", "TEMP", "TMP",
	"SSL_CERT_FILE", "SSL_CERT_DIR", "NO_PROXY", "no_proxy", "GOCOVERDIR",
	"SYSTEMROOT", "SYSTEMDRIVE", "WINDIR", "COMSPEC", "PATHEXT", "USERPROFILE", "APPDATA", "LOCALAPPDATA", "PROGRAMDATA",
}

// proxies are inherited unless they hold a password.
var proxies = []string{"HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "http_proxy", "https_proxy", "all_proxy"}

// reserved describe one connection, and so never pass from a host to its plugins.
var reserved = []string{wire.EnvTransport, wire.EnvSharedMemory, AttachVariable}

// Environment returns the part of inherited that is allowed or matches pass,
// followed by set. A pattern that ends in * matches by prefix.
func Environment(inherited, pass []string, set map[string]string) []string {
	env := []string{} // To os/exec, nil means everything.
	for _, entry := range inherited {
		name, value, _ := strings.Cut(entry, "=")
		wanted := matches(name, allowed) || matches(name, pass) || matches(name, proxies) && !strings.Contains(value, "@")
		if wanted && !matches(name, reserved) {
			env = append(env, entry)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		env = append(env, name+"="+set[name])
	}
	return env
}

func matches(name string, patterns []string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if runtime.GOOS == "windows" {
			name, pattern = strings.ToUpper(name), strings.ToUpper(pattern)
		}
		prefix, wild := strings.CutSuffix(pattern, "*")
		return name == pattern || wild && strings.HasPrefix(name, prefix)
	})
}
