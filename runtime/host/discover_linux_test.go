package host_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// place writes a script that runs the plugin, after a line of shell.
func (r *rig) place(path, line string) {
	path = filepath.Join(r.spec.Dir, path)
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o700))
	testenv.Wrap(r.t, path, "export ROLE=plugin GORACE=atexit_sleep_ms=0; "+line+"\n")
}

func (r *rig) manifestAt(path, text string) string {
	path = filepath.Join(r.spec.Dir, path)
	must(r.t, os.WriteFile(path, []byte("version = 1\n[defaults]\nstartup_timeout = '1m'\n"+text), 0o600))
	return path
}

// serving names those that serve the test's service, and gives the codes of the others.
func (r *rig) serving() (text string) {
	plugins, problems := r.host.Serving(r.ctx, testapi.TestInfo)
	for _, p := range plugins {
		text += p.Name() + " "
	}
	for _, problem := range problems {
		text += fmt.Sprintf("(%s %s)", rpc.AsError(problem).Plugin, rpc.CodeOf(problem))
	}
	return text
}

func TestAReloadFollowsWhatIsDiscovered(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for name, line := range map[string]string{"b": "", "a": "", "listed": "", "broken": "exit 1", "old": "export QUIRKS=older", "other": "export QUIRKS=other", "a.sha256": ""} {
		r.place("plugins/x-"+name, line)
	}
	r.openManifest(r.manifestAt("pluginart.toml", "[[discover]]\npath = 'plugins/x-*'\n[[plugins]]\nname = 'z'\npath = 'plugins/x-listed'\ncalls = ['a']\n"))
	equal(t, "at first", r.serving(), "z a b (broken unavailable)(old contract_mismatch)(other unimplemented)")
	pid := r.host.Plugin("b").Status().PID
	for _, name := range []string{"a", "old", "other"} {
		must(t, os.Remove(filepath.Join(r.spec.Dir, "plugins/x-"+name)))
	}
	r.place("plugins/x-c", "")
	r.place("plugins/x-broken", "")
	must(t, r.host.Reload(r.ctx))
	equal(t, "after a reload", r.serving(), "z b broken c ")
	equal(t, "the pid of one that stayed", r.host.Plugin("b").Status().PID, pid)

	specs, err := host.Discover("plugins/x-[bc]*", host.Spec{Dir: r.spec.Dir, Instances: 2})
	must(t, err)
	equal(t, "specs", fmt.Sprint(len(specs), " ", specs[2].Name, " ", specs[2].Optional, specs[2].Instances), "3 c true 2")
}

func TestAnOptionalPluginThatFailsAgainIsNotCalledReloaded(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.place("plugins/p", "exit 1")
	r.openManifest(r.manifestAt("pluginart.toml", "[[discover]]\npath = 'plugins/*'\n"))
	must(t, r.host.Reload(r.ctx))
	r.place("plugins/p", "")
	must(t, r.host.Reload(r.ctx))
	eventually(t, "the reload that worked", func() bool { return strings.HasSuffix(r.kinds(), "started reloaded") })
	equal(t, "reloads in "+r.kinds(), strings.Count(r.kinds(), "reloaded"), 1)
}

func TestServingStartsNoLazyPluginWhoseDescriptionIsCached(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.place("plugins/p", "")
	path := r.manifestAt("pluginart.toml", "[[discover]]\npath = 'plugins/*'\nlazy = true\n")
	for _, starts := range []uint64{1, 0} {
		r.openManifest(path)
		equal(t, "serving", r.serving(), "p ")
		equal(t, "starts", r.plugin.Status().Run, starts)
	}
}

func TestAReloadFollowsAFlippedLink(t *testing.T) {
	t.Parallel()
	for manifest, entry := range map[string]string{
		"pluginart.toml":         "[[plugins]]\nname = 'p'\npath = 'current/bin/p'\ndir = 'current/bin'\n",
		"current/pluginart.toml": "[[discover]]\npath = 'bin/*'\ndir = 'bin'\n",
	} {
		r := newRig(t)
		for _, version := range []string{"1", "2"} {
			r.place(version+"/bin/p", `export V="`+version+` in $(basename "$(dirname "$(pwd -P)")")"`)
			must(t, os.Symlink(version, filepath.Join(r.spec.Dir, "next")))
			must(t, os.Rename(filepath.Join(r.spec.Dir, "next"), filepath.Join(r.spec.Dir, "current")))
			if path := r.manifestAt(manifest, entry); r.host == nil {
				r.openManifest(path)
			}
			must(t, r.host.Reload(r.ctx))
			equal(t, "the program and its folder", r.do("getenv V").Text, version+" in "+version)
		}
	}
}
