//go:build unix

package nushell_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

// gone is a Nushell command that waits until a process has exited.
const gone = `def gone [pid] { while (^sh -c $"kill -0 ($pid)" | complete).exit_code == 0 { sleep 200ms } }; `

func (p *project) registered(script string) (stdout, stderr string, err error) {
	return p.run(p.command(testenv.Tool(p.T, "nu"), "-n", "-c", strings.ReplaceAll(script, "REGISTRY", "--plugin-config registry.msgpackz")))
}

func TestRegisteringAndIdleCollection(t *testing.T) {
	p := newProject(t, "de.mo")
	if _, stderr, err := p.registered(`plugin add REGISTRY '` + p.launcher + `'`); err != nil {
		t.Fatal(stderr)
	}
	// A stream that was cut short and input that was never read must not keep the
	// process, which nu collects after 10 idle seconds.
	stdout, stderr, err := p.registered(`plugin use REGISTRY de.mo; ` + gone + `
		let first = (de.mo act).n
		de.mo count --n -1 --file stopped | first 1 | ignore
		try { 1.. | each { 'many' } | de.mo double | ignore }
		gone $first
		let second = (de.mo act).n
		print ($first != $second)
		plugin stop de.mo
		gone $second`)
	if err != nil || stdout != "true" {
		t.Errorf("%v\n%s\n%s", err, stdout, stderr)
	}
}

func TestCtrlCCancels(t *testing.T) {
	for name, script := range map[string]string{
		"a call":         `demo act --then hang --file hanging`,
		"an idle stream": `demo count --n 2 --then hang --file hanging | to nuon`,
	} {
		t.Run(name, func(t *testing.T) {
			p := newProject(t, "demo")
			nu := p.nu(script)
			p.check(nu.Start())
			p.await("the call", func() bool { return p.has("hanging") })
			p.check(nu.Process.Signal(os.Interrupt))
			if err := nu.Wait(); err == nil || strings.Contains(err.Error(), "killed") {
				t.Errorf("nu ended with %v", err)
			}
			p.await("its cancellation", func() bool { return !p.has("hanging") })
		})
	}
}

func TestTheBridgeEndsWithNu(t *testing.T) {
	p := newProject(t, "demo")
	nu := p.nu(`demo act --then hang --file hanging`)
	nu.Stderr = new(strings.Builder) // Wait then also waits for the bridge, which inherits it.
	p.check(nu.Start())
	p.await("the call", func() bool { return p.has("hanging") })
	p.check(nu.Process.Kill())
	_ = nu.Wait()
	p.await("its cancellation", func() bool { return !p.has("hanging") })
}

func TestAPluginThatIsNotBuiltIsReported(t *testing.T) {
	p := newProject(t, "demo")
	p.writeManifest("demo", "./bin/absent")
	_, stderr, err := p.registered(`try { plugin add REGISTRY '` + p.launcher + `' } catch {|e| print -e $e.msg; exit 1 }`)
	if err == nil {
		t.Error("plugin add succeeded")
	}
	p.contains(stderr, "bin/absent")
}

func TestInstall(t *testing.T) {
	p := newProject(t, "demo")
	dir := filepath.Dir(p.launcher)
	expect := func(wantCode int, want string, args ...string) {
		t.Helper()
		if out, code := p.pluginart(args...); code != wantCode || !strings.Contains(out, want) {
			t.Errorf("%q gave %d and %s", args, code, out)
		}
	}
	expect(0, filepath.Join(dir, "nu_plugin_demo")+"\n", "demo", "--install", dir)
	expect(1, `did you mean "demo"?`, "dmeo", "--install", dir)
	expect(2, "--install DIR", "demo")

	p.check(os.WriteFile(p.launcher, []byte("mine"), 0o755))
	expect(1, "was not written by pluginart", "demo", "--install", dir)
	entries, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(p.launcher); string(text) != "mine" || len(entries) != 1 {
		t.Errorf("the folder has %v, and the user's file %q", entries, text)
	}
}
