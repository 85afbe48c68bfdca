package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

// These files stand for what users have published and committed, so they never change.
func TestTheFirstFormatsAreStillReadAndWritten(t *testing.T) {
	dir := filepath.Join(testenv.Root(), "testdata", "released", "v0.2.0", "package")
	u := newUser(t)
	check(u.install(Request{Source: dir, Key: filepath.Join(dir, "key.pub")}))
	if u.wantVersion("1.0.0"); get(u.lockPath()) != get(filepath.Join(dir, "pluginart.lock")) {
		t.Errorf("the lock is\n%s", get(u.lockPath()))
	}
}

// rewrite changes the last place in the author's index that has old, as a later pluginart might have written it.
func (a *author) rewrite(old, text string) {
	path := filepath.Join(a.dist, "index.json")
	index := get(path)
	i := strings.LastIndex(index, old)
	put(path, index[:i]+text+index[i+len(old):])
}

func TestALaterPlatformIsLockedAndLaterMembersAreIgnored(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	a.rewrite(`"plan9/arm"`, `"linux/arm/v7+musl"`)
	for _, member := range []string{`"format"`, `"version"`, `"contract_hash"`, `"size"`} {
		a.rewrite(member, `"later": [{}], `+member)
	}
	check(u.install(Request{Source: a.dist}))
	check(u.update())
	if u.wantVersion("1.0.0"); !strings.Contains(get(u.lockPath()), `[plugins.archives."linux/arm/v7+musl"]`) {
		t.Error(get(u.lockPath()))
	}
}

func TestAReleaseThatCannotBeReadIsRefusedAndSpoilsNoOther(t *testing.T) {
	for _, c := range []struct{ old, text, want string }{
		{`"rights": {`, `"rights": {"gpu": true`, `version 1.1.0 asks for the unknown right "gpu"; upgrade pluginart`},
		{`"rights": {`, `"rights": {"network": ["example.org"]`, "network"},
		{`"sha256"`, `"sha3"`, "a digest is not"},
		{`"plan9/arm"`, `"\u001b[2K"`, "not printable"},
	} {
		a, u := newAuthor(t).release("1.0.0"), newUser(t)
		check(u.install(Request{Source: a.dist}))
		before := u.files()
		a.release("1.1.0").rewrite(c.old, c.text)
		if wantError(t, u.update(), c.want); u.files() != before || len(u.offers) != 1 {
			t.Errorf("offered %v, and wrote\n%s", u.offers, u.files())
		}
		other := newUser(t)
		check(other.install(Request{Source: a.dist, Version: "1.0"}))
		other.wantVersion("1.0.0")
	}
}

func TestAReleaseWithALaterKindOfVersionIsPassedOver(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0", "1.1.0"), newUser(t)
	a.rewrite(`"1.1.0"`, `"1.1.0+2"`)
	check(u.install(Request{Source: a.dist}))
	u.wantVersion("1.0.0")
	a.rewrite(`"1.0.0"`, `1`)
	wantError(t, u.update(), "upgrade pluginart")
}

func TestALockFromALaterPluginartIsFollowedButNotRewritten(t *testing.T) {
	for old, text := range map[string]string{"network = true": "network = true, gpu = true", "package =": "later = 1\npackage =", "\nsize =": "\nlater = 1\nsize ="} {
		a, u := newAuthor(t), newUser(t)
		a.rights.Network = true
		check(u.install(Request{Source: a.release("1.0.0").dist}))
		put(u.lockPath(), strings.Replace(get(u.lockPath()), old, text, 1))
		before := u.files()
		check(os.RemoveAll(filepath.Join(u.dir, ".pluginart")))
		check(u.sync())
		a.release("1.1.0")
		wantError(t, u.update(), "could not write back: upgrade pluginart")
		wantError(t, u.Remove(t.Context(), "hello"), "could not write back: upgrade pluginart")
		if u.wantVersion("1.0.0"); u.files() != before {
			t.Errorf("changed to\n%s", u.files())
		}
	}
}

func TestAHostLinksNoneOfThis(t *testing.T) {
	cmd := exec.Command(testenv.Tool(t, "go"), "list", "-deps", "../host")
	for pkg := range strings.FieldsSeq(string(must(cmd.Output()))) {
		if pkg == "net/http" || strings.Contains(pkg, "oras") || strings.Contains(pkg, "minisign") || strings.HasSuffix(pkg, "/repository") {
			t.Errorf("a host links %s", pkg)
		}
	}
}
