package manifest

import (
	"strings"
	"testing"
)

const installedHead = "version = 1\n[[plugins]]\nname = 'p'\n"

func TestAnInstalledPluginIsSandboxedUnlessItSaysNot(t *testing.T) {
	for keys, want := range map[string]bool{"": true, "sandbox = false": false} {
		p := load(t, t.TempDir(), []byte(installedHead+"source = 'oci://r.example/p'\nversion = '1.2'\n"+keys)).Plugins[0]
		if p.Type != TypeInstalled || p.Package != "p" || p.Version != "1.2" || (p.Sandbox != nil) != want {
			t.Errorf("with %q: %+v", keys, p)
		}
	}
}

func TestMistakesOfAnInstalledPluginShowNoPassword(t *testing.T) {
	for keys, want := range map[string]string{
		"source = 'https://me:hunter2@x.example/p'": "does not belong in a manifest",
		"source = 'https://me:hunter2/x@x.example'": "not a valid URL",
		"source = 'https://x.example/p?t=hunter2'":  "no part after ?",
		"source = 'http://x.example/p'":             "only for loopback",
		"source = 'ftp://x.example/p'":              "expected a folder",
		"source = 'd'\nversion = 1.2":               `such as "1", "1.2"`,
		"source = 'd'\nversion = '^1.2'":            `such as "1", "1.2"`,
		"source = 'd'\nkey = 'me.key.pub'":          "expected a public key",
		"source = 'd'\nbuild = ['make']":            "this is an installed plugin",
	} {
		if _, err := Parse("m", installedHead+keys); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %s", keys, err, want)
		}
	}
}
