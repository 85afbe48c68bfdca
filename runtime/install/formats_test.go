package install

import (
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

func TestAHostLinksNoneOfThis(t *testing.T) {
	cmd := exec.Command(testenv.Tool(t, "go"), "list", "-deps", "../host")
	for pkg := range strings.FieldsSeq(string(must(cmd.Output()))) {
		if pkg == "net/http" || strings.Contains(pkg, "oras") || strings.Contains(pkg, "minisign") || strings.HasSuffix(pkg, "/repository") {
			t.Errorf("a host links %s", pkg)
		}
	}
}
