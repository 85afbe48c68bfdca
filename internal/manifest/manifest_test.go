package manifest

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/textfile"
)

const digest = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

const full = `version = 1

[[contracts]]
schema = "schema/a.fbs"
include = ["third_party"]
go = "gen/go"
python = "gen/py"
typescript = 'gen\ts'
flatc = { cpp = "gen/cpp" }

[[plugins]]
name = "local"   # é
path = "./bin/local"
build = ["go", "build"]
args = ["-v", ""]
env = { B = "own" }
pass_env = ["TWO"]
sha256 = "sha256:` + digest + `"
contract_hash = "` + digest + `"
compatibility = "compatible"
calls = ["boxed", "local"]
lazy = true
idle_timeout = "1m"
instances = 3
max_restarts = 0
health_interval = 0
max_message_bytes = "1.5 MiB"
max_calls = 7
config_lifetime = "1h"

[plugins.config]
since = 2020-01-02
limits = { n = [1, 2.5] }

[[plugins]]
name = "boxed"
image = "localhost/boxed:1"
engine = ["podman", "--runtime", "runc"]
resources.cpus = 0.5

[[plugins]]
name = "far"
address = ["far.example:443", "unix:run/far.sock"]
tls = { cert = "c.pem", key = "k.pem", server_name = "far" }

[defaults]
startup_timeout = "3s"
transport = "stdio"
env = { A = "default", B = "default" }
pass_env = ["ONE"]
resources = { memory = "64m" }
tls = { ca = "ca.pem" }

[cache]
max_bytes = "1MB"
`

func write(t *testing.T, dir string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, FileName)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, dir string, data []byte) *Manifest {
	t.Helper()
	m, err := Load(write(t, dir, data))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestEveryKeyIsReadWithDefaultsMergedAndPathsResolved(t *testing.T) {
	dir := t.TempDir()
	got := load(t, dir, []byte(full))
	in := func(path string) string { return filepath.Join(dir, path) }
	plugin := func(name, kind string, line int) Plugin {
		p := Defaults()
		p.Name, p.Type, p.Pos, p.StartupTimeout = name, kind, Pos{got.Path, line}, 3*time.Second
		return p
	}
	local := plugin("local", TypeBinary, 11)
	local.Path, local.Build, local.Args = in("bin/local"), []string{"go", "build"}, []string{"-v", ""}
	local.Env, local.PassEnv = map[string]string{"A": "default", "B": "own"}, []string{"ONE", "TWO"}
	local.SHA256, local.ContractHash, local.Compatibility = digest, "sha256:"+digest, Compatible
	local.Calls, local.Lazy, local.IdleTimeout, local.Instances = []string{"boxed", "local"}, true, time.Minute, 3
	local.MaxRestarts, local.HealthInterval, local.MaxMessageBytes, local.MaxCalls = 0, 0, 3<<19, 7
	local.ConfigLifetime, local.Transport = time.Hour, TransportStdio
	local.Config = map[string]any{"since": "2020-01-02", "limits": map[string]any{"n": []any{int64(1), 2.5}}}
	boxed := plugin("boxed", TypeDocker, 35)
	boxed.Image, boxed.Engine = "localhost/boxed:1", []string{"podman", "--runtime", "runc"}
	boxed.Env, boxed.PassEnv = map[string]string{"A": "default", "B": "default"}, []string{"ONE"}
	boxed.Resources = Resources{Memory: 64 << 20, CPUs: 0.5}
	far := plugin("far", TypeRemote, 41)
	far.Addresses = []string{"far.example:443", "unix:" + in("run/far.sock")}
	far.TLS = &TLS{CA: in("ca.pem"), Cert: in("c.pem"), Key: in("k.pem"), ServerName: "far"}
	want := &Manifest{
		Path: in(FileName), Dir: dir, CacheBytes: 1e6, Plugins: []Plugin{local, boxed, far},
		Contracts: []Contract{{
			Pos: Pos{got.Path, 3}, Schema: in("schema/a.fbs"), Include: []string{in("third_party")},
			Go: in("gen/go"), Python: in("gen/py"), TypeScript: in("gen/ts"), Flatc: map[string]string{"cpp": in("gen/cpp")},
		}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

const plugin = "version = 1\n[[plugins]]\nname = 'p'\n"

var mistakes = []struct{ text, want string }{
	{"", "m:1: the manifest has no version"},
	{"version = 2\nnew_key = 1", "m:1: version: this pluginart reads version 1, not 2: upgrade"},
	{"version = '1'", `m:1: version: expected the number 1, found the string "1"`},
	{"version = 1\n[[plugin]]", `m:2: plugin: unknown key; did you mean "plugins"?`},
	{"version = 1\n[plugins]", "m:2: plugins: expected tables that each begin with [[plugins]], found a table"},
	{"version = 1\nlazy = true", "m:2: lazy: this key belongs under"},
	{"version = 1\n[defaults]\npath = 'x'", "m:3: defaults.path: this key cannot have a default"},
	{"version = 1\n[[contracts]]\ngo = 'x'", "m:2: the contract has no schema"},
	{"version = 1\n[[contracts]]\nschema='a'\ngo='x'\n[[contracts]]\nschema='b'\ngo='./x/'", "m:7: go: line 4 generates into the same folder"},
	{"version = 1\n[[contracts]]\nschema='a'\nflatc={'-o'='x'}", `m:4: flatc."-o": expected flatc's name`},
	{"version = 1\n[[plugins]]\npath = 'x'", "m:2: the plugin has no name"},
	{"version = 1\n[[plugins]]\npath = 'x'\nname = '../p'", "m:4: name: expected a name"},
	{plugin, `m:2: the plugin needs one of "path"`},
	{plugin + "path = 'x'\nimage = 'y'", `m:5: image: the plugin also has "path"`},
	{plugin + "path = 'x'\n[[plugins]]\npath = 'y'\nname = 'p'", `m:7: name: a plugin on line 3 is already named "p"`},
	{plugin + "path = 'x'\npath = 'y'", "m:5: key path is already defined"},
	{plugin + "type = 'dokcer'", `m:4: type: unknown value "dokcer"; did you mean "docker"?`},
	{plugin + "type = 'remote'", `m:4: type: a remote plugin needs the key "address"`},
	{plugin + "path = 'x'\nstartup_timout = '1s'", `m:5: startup_timout: unknown key; did you mean "startup_timeout"?`},
	{plugin + "path = 'x'\nstartup_timeout = 10", "m:5: startup_timeout: expected a duration such as"},
	{plugin + "path = 'x'\nstartup_timeout = '-1s'", `m:5: startup_timeout: expected a duration from "1ms"`},
	{plugin + "path =\u00a0'x'", "m:4: this line has the invisible character U+00A0"},
	{plugin + "path = 'x'\nstartup_timeout = 10s", "go in quotes"},
	{plugin + "path = index", "m:4: this word is not a value; text"},
	{plugin + "path = 'x'\ninstances = 0", "m:5: instances: expected a whole number from 1 to 1024"},
	{plugin + "path = 'x'\nmax_message_bytes = '2GiB'", "m:5: max_message_bytes: expected 64 to 2147483647 bytes"},
	{plugin + "path = 'x'\nmax_message_bytes = '2 pints'", "expected a number of bytes"},
	{plugin + "path = 'x'\nargs = [\n'a',\n7,\n]", "m:7: args: expected a string in quotes, found the number 7"},
	{plugin + "path = 'x'\nbuild = 'go build'", "m:5: build: no shell runs the command"},
	{plugin + "path = 'x'\n[plugins.env]\nA = 'a'\nPORT = 80", "m:7: env.PORT: expected a string"},
	{plugin + "path = 'x'\nenv.PLUGINART_TRANSPORT = 'stdio'", "the host sets this variable itself"},
	{plugin + "path = 'x'\nsha256 = 'abc'", "m:5: sha256: expected a SHA-256 digest"},
	{plugin + "path = 'x'\ncalls = ['q']", `m:5: calls: no plugin is named "q"`},
	{plugin + "path = 'x'\nresources = { cpus = 1 }", "m:5: resources.cpus: only a container's processors"},
	{plugin + "path = '~/bin/x'", "m:4: path: ~ is not expanded"},
	{plugin + `path = "C:\Users\x"`, "forward slashes"},
	{plugin + `path = ".\bin\test"`, "forward slashes"},
	{plugin + "path = “x”", "straight quotes"},
	{plugin + "path = 'caf\xe9'", "m:4: this text is not UTF-8"},
	{plugin + "image = '--privileged'", "m:4: image: expected the name of an image"},
	{plugin + "image = 'x'\nresources.cpus = nan", "m:5: resources.cpus: expected a number from"},
	{plugin + "address = 'localhost:1'\nargs = []", "m:5: args: this key is for binary, docker and installed plugins"},
	{plugin + "address = 'https://far.example'", `m:4: address: expected "HOST:PORT"`},
	{plugin + "address = []", "m:4: address: the list is empty"},
	{plugin + "address = 'far.example:1'", "m:4: address: far.example:1 is not on this machine"},
	{plugin + "address = 'far.example:1'\ntls = { cert = 'c' }", `m:5: tls: "cert" and "key" go together`},
	{plugin + "address = 'far.example:1'\ntls = {}\nplaintext = true", `m:6: plaintext: the plugin also has "tls"`},
}

func TestEachMistakeGivesOneMessageWithItsLine(t *testing.T) {
	for _, c := range mistakes {
		_, err := Parse("m", c.text)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot  %v\nwant %s", c.text, err, c.want)
		}
	}
}

func TestAllMistakesAreReportedInFileOrder(t *testing.T) {
	_, err := Parse("m", plugin+"path = 1\nlazy = 2\n[[plugins]]\nname = 'q'\npath = 'x'\n[defaults]\ninstances = 0\n")
	got := regexp.MustCompile(`(?m)^m:\d+`).FindAllString(err.Error(), -1)
	if want := []string{"m:4", "m:5", "m:10"}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want the lines %v", err, want)
	}
}

func TestPlainTextNeedsAnOptInOnlyOffThisMachine(t *testing.T) {
	for _, keys := range []string{
		"address = ['127.0.0.2:1', '[::1]:1', 'localhost:1', 'unix:s']",
		"address = 'far.example:1'\nplaintext = true\n[defaults]\ntls = {}",
	} {
		if m, err := Parse("m", plugin+keys); err != nil || m.Plugins[0].TLS != nil {
			t.Errorf("%s: %+v, %v", keys, m, err)
		}
	}
}

func TestBareProgramIsBesideTheManifestOrLeftForPATH(t *testing.T) {
	dir := t.TempDir()
	for name, want := range map[string]string{"node": "node", FileName: filepath.Join(dir, FileName)} {
		if got := load(t, dir, []byte(plugin+"path = '"+name+"'")).Plugins[0].Path; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func saved(text string) map[string][]byte {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string][]byte{
		"plain":    []byte(text),
		"unended":  []byte(strings.TrimSpace(text)),
		"notepad":  []byte("\uFEFF" + crlf),
		"latin-1":  []byte(strings.ReplaceAll(text, "é", "\xe9")),
		"utf-16le": encodeUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"utf-16be": encodeUTF16("\uFEFF"+text, binary.BigEndian),
	}
}

func TestEncodingDoesNotChangeTheResult(t *testing.T) {
	dir := t.TempDir()
	want := load(t, dir, []byte(full))
	for name, data := range saved(full) {
		if got := load(t, dir, data); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestOversizedAndDeeplyNestedFilesAreRefused(t *testing.T) {
	for _, text := range []string{strings.Repeat("#", maxFileBytes+1), "a = " + strings.Repeat("[", maxFileBytes-4)} {
		if _, err := Load(write(t, t.TempDir(), []byte(text))); err == nil || len(err.Error()) > 500 {
			t.Errorf("got %.600v", err)
		}
	}
}

func TestFindLooksUpwards(t *testing.T) {
	dir := t.TempDir()
	deep := filepath.Join(dir, "a", "b")
	if _, err := Find(deep); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("with none: %v", err)
	}
	want := write(t, dir, nil)
	if got, err := Find(deep); got != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestTheDocsNameEveryKeyAndTheirExampleLoads(t *testing.T) {
	doc, err := textfile.Read(filepath.Join(testenv.Root(), "docs", "manifest.md"), maxFileBytes)
	if err != nil {
		t.Fatal(err)
	}
	for name := range pluginKeys {
		if !strings.Contains(doc, "\n| `"+name+"` |") {
			t.Errorf("%s has no row", name)
		}
	}
	_, example, _ := strings.Cut(doc, "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	if _, err := Parse("example", example); err != nil {
		t.Error(err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(full)
	for _, c := range mistakes {
		f.Add(c.text)
	}
	located := regexp.MustCompile(`^m:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, text string) {
		_, err := Parse("m", text)
		if err != nil && !located.MatchString(err.Error()) {
			t.Fatalf("no line in: %v", err)
		}
		after, err := AddPlugin("m", text, "added", Key{"path", "x"})
		if err != nil {
			return
		}
		if after, err = SetKeys("m", after, "added", Key{"path", "y"}); err == nil {
			_, err = RemovePlugin("m", after, "added")
		}
		if err != nil {
			t.Fatalf("after adding: %v", err)
		}
	})
}

func encodeUTF16(s string, order binary.ByteOrder) []byte {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(s)))
	return data
}
