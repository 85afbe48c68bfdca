package install

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/userfile"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestInstallWritesTheEntryAndRemoveTakesItBack(t *testing.T) {
	a := newAuthor(t)
	a.rights = installed.Rights{Read: []string{"docs"}, Network: true, Services: []string{"a.Files"}, PassEnv: []string{"TOKEN"}}
	s := serve(t, a.release("1.2.0", "1.2.10", "1.2.9", "1.2.11-rc.1", "1.20.0").dist)
	u := newUser(t, s)
	const before = "\uFEFF# mine\r\nversion = 1 # one\r\n"
	put(u.Manifest, before)
	var done, total int64
	u.Progress = func(_ string, d, n int64) { done, total = d, n }
	check(u.install(Request{Source: s.URL + "/", Version: "v1.2", Key: a.public}))
	want := before + strings.ReplaceAll(fmt.Sprintf(`
[[plugins]]
name = "hello"
source = %q
version = "1.2"
key = %q
sandbox = { read = ["docs"], network = true }
services = ["a.Files"]
pass_env = ["TOKEN"]
`, s.URL, a.public), "\n", "\r\n")
	if got := get(u.Manifest); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	u.wantVersion("1.2.10")
	if len(u.offers) != 1 || !reflect.DeepEqual(u.offers[0].Rights, Rights(a.rights)) || done == 0 || done != total {
		t.Errorf("offered %+v; progress ended at %d of %d", u.offers, done, total)
	}
	if list := must(u.List()); !slices.Equal(list, []Plugin{{Name: "hello", Source: s.URL, Version: "1.2.10"}}) {
		t.Errorf("listed %+v", list)
	}
	check(u.Remove(t.Context(), "hello"))
	if get(u.Manifest) != before || strings.Contains(u.files(), "hello") || u.store() != nil {
		t.Errorf("left %v and\n%s", u.store(), u.files())
	}
}

func TestTheLockGivesTheSameBytesFromAnyMirrorAndThenNeedsNone(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	u := newUser(t)
	check(u.install(Request{Source: a.dist, Key: a.public}))
	lock := get(u.lockPath())
	if !strings.Contains(lock, `[plugins.archives."plan9/arm"]`) {
		t.Errorf("another platform is not pinned:\n%s", lock)
	}
	fresh := func(source string) *user {
		other := newUser(t)
		put(other.Manifest, fmt.Sprintf("version = 1\n[[plugins]]\nname = 'hello'\nsource = '%s'\nkey = '%s'\n", source, a.public))
		put(other.lockPath(), strings.ReplaceAll(lock, "\n", "\r\n"))
		other.Frozen, other.Approve = true, nil
		return other
	}
	mirror := a.elsewhere().release("1.0.0", "1.1.0")
	other := fresh(mirror.dist)
	check(other.sync())
	other.wantVersion("1.0.0")
	check(os.RemoveAll(mirror.dist))
	check(other.sync())

	a.content = "x"
	wantError(t, fresh(a.elsewhere().release("1.0.0").dist).sync(), "expected")
}

func TestFrozenFailsIfManifestAndLockDisagree(t *testing.T) {
	a := newAuthor(t).release("1.0.0", "2.0.0")
	for _, c := range []struct{ old, text, want string }{
		{`version = "1"`, `version = "2"`, "asks for version 2 of hello, but the lock has 1.0.0"},
		{a.public, newAuthor(t).public, "another key"},
		{`name = "hello"`, `name = "other"`, "no entry for other"},
		{`name = "hello"`, `name = "other"`, "the lock has hello 1.0.0, which the manifest does not ask for"},
	} {
		u := newUser(t)
		check(u.install(Request{Source: a.dist, Version: "1", Key: a.public}))
		u.edit(c.old, c.text)
		before := u.files()
		u.Frozen = true
		if wantError(t, u.sync(), c.want); u.files() != before {
			t.Errorf("changed to\n%s", u.files())
		}
	}
}

func TestUpdateStaysWithinItsVersionAndNeverGoesBackUnasked(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	u := newUser(t)
	check(u.install(Request{Source: a.dist, Version: "1", Key: a.public}))
	a.release("1.1.0", "2.0.0")
	check(u.sync())
	u.wantVersion("1.0.0")
	if got := must(u.Update(t.Context(), "hello")); got[0].Previous != "1.0.0" || got[0].Version != "1.1.0" {
		t.Errorf("got %+v", got)
	}

	stale := a.elsewhere().release("1.0.0")
	check(u.install(Request{Source: stale.dist}))
	wantError(t, u.update(), "older than the locked 1.1.0")
	u.wantVersion("1.1.0")

	stale.content = "x"
	stale.release("1.1.0")
	wantError(t, u.update(), "a published version must never change")

	check(u.install(Request{Source: stale.dist, Version: "1.0"}))
	u.wantVersion("1.0.0")
}

func TestUpdateLocksAPlatformThatWasAddedLater(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	u := newUser(t)
	check(u.install(Request{Source: a.dist}))
	a.platforms = []string{"aix/ppc64"}
	a.release("1.0.0")
	if check(u.update()); !strings.Contains(u.files(), "aix/ppc64") {
		t.Error(u.files())
	}
	wantError(t, newUser(t).install(Request{Source: a.elsewhere().release("1.0.0").dist}), "packaged for aix/ppc64, and this machine is "+installed.Here)
}

func TestAnOptionalPluginForOtherMachinesIsLeftOut(t *testing.T) {
	u := newUser(t)
	check(u.install(Request{Source: newAuthor(t).release("1.0.0").dist}))
	put(u.lockPath(), strings.Replace(get(u.lockPath()), installed.Here, "aix/ppc64", 1))
	wantError(t, u.sync(), "this machine is")
	u.edit("sandbox =", "optional = true\nsandbox =")
	if check(u.sync()); !strings.Contains(u.log.String(), "left out") {
		t.Error(u.log.String())
	}

	a := newAuthor(t)
	a.platforms = []string{"aix/ppc64"}
	u = newUser(t)
	put(u.Manifest, fmt.Sprintf("version = 1\n[[plugins]]\nname = 'hello'\nsource = '%s'\noptional = true\n", a.release("1.0.0").dist))
	check(u.sync())
	u.Frozen = true
	if check(u.sync()); !strings.Contains(get(u.lockPath()), "aix/ppc64") {
		t.Errorf("it is not locked:\n%s", u.files())
	}
}

func TestOnlyTheAuthorsIndexOfThatPackageIsAccepted(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	s := serve(t, a.dist)
	u := newUser(t, s)
	if err := u.install(Request{Source: s.URL}); !errors.Is(err, ErrUnsigned) {
		t.Fatalf("with no key: %v", err)
	}
	wantError(t, u.install(Request{Source: s.URL, Key: newAuthor(t).public}), "not with the expected")
	wantError(t, u.install(Request{Source: s.URL, Key: a.public, Package: "other"}), "holds the package hello, not other")
	if u.files() != "" || u.offers != nil {
		t.Fatalf("offered %v, and wrote\n%s", u.offers, u.files())
	}
	check(u.install(Request{Source: s.URL, Key: a.public}))

	index, signature := filepath.Join(a.dist, "index.json"), filepath.Join(a.dist, "index.json.minisig")
	put(index, strings.ReplaceAll(get(index), "1.0.0", "1.0.1"))
	wantError(t, u.update(), "changed after it was signed")

	sibling := a.elsewhere()
	sibling.name = "admin"
	check(os.RemoveAll(a.dist))
	check(os.CopyFS(a.dist, os.DirFS(sibling.release("9.0.0").dist)))
	wantError(t, u.update(), "holds the package admin, not hello")

	check(os.Remove(signature))
	u.AllowUnsigned = true
	wantError(t, u.update(), "not signed")
	u.wantVersion("1.0.0")
	check(u.install(Request{Source: s.URL, Name: "mine"}))
	if !strings.Contains(get(u.Manifest), "name = \"mine\"\nsource = \""+s.URL+"\"\npackage = \"admin\"\n") {
		t.Error(get(u.Manifest))
	}
}

func TestAStrangerCannotTakeAnEntryByItsName(t *testing.T) {
	a, stranger := newAuthor(t).release("1.0.0"), newAuthor(t).release("2.0.0")
	u := newUser(t)
	check(u.install(Request{Source: a.dist, Key: a.public}))
	for _, key := range []string{"", stranger.public} {
		if err := u.install(Request{Source: stranger.dist, Key: key}); !errors.Is(err, ErrName) {
			t.Errorf("got %v", err)
		}
	}
	check(u.install(Request{Source: stranger.dist, Key: stranger.public, Name: "hello"}))
	if u.wantVersion("2.0.0"); len(u.offers) != 2 {
		t.Errorf("offered %+v", u.offers)
	}
}

func TestAnotherPackageOrAuthorInAnEntryIsAlwaysOffered(t *testing.T) {
	a, stranger, sibling := newAuthor(t).release("1.0.0"), newAuthor(t).release("1.0.0"), newAuthor(t)
	sibling.name = "other"
	for _, req := range []Request{
		{Source: stranger.dist, Key: stranger.public, Name: "hello"},
		{Source: sibling.release("1.0.0").dist, Key: sibling.public, Name: "hello", Package: "other"},
	} {
		u := newUser(t)
		check(u.install(Request{Source: a.dist, Key: a.public}))
		if req.Package == "" {
			check(os.Remove(u.lockPath()))
		}
		if check(u.install(req)); len(u.offers) != 2 || u.offers[0].TakesOver || !strings.Contains(u.offers[1].String(), "takes over the rights") {
			t.Errorf("%+v: offered %+v", req, u.offers)
		}
	}
}

func TestAnOfferShowsAllThatThePluginWillGet(t *testing.T) {
	a, u := newAuthor(t), newUser(t)
	a.rights.PassEnv = []string{"TOKEN"}
	put(u.Manifest, "version = 1\n[defaults]\npass_env = ['AWS_*']\nenv = { SECRET = 'hunter2' }\nservices = ['a.Files']\nsandbox = { network = true }\n")
	check(u.install(Request{Source: a.release("1.0.0").dist}))
	const want = `  asks to see the variables TOKEN
  is allowed by the manifest to see the variables AWS_*
  gets the manifest's values of SECRET
`
	if got := u.offers[0].String(); !strings.HasSuffix(got, "  serves S\n"+want) {
		t.Errorf("offered\n%s", got)
	}
	u.edit("sandbox = true\nservices = []\npass_env = [\"TOKEN\"]\n", "sandbox = { read = [\"a\\u202eb\"], write = ['.'] }\ncalls = ['hello']\n")
	u.edit("services = ['a.Files']\n", "")

	check(os.Remove(u.lockPath()))
	stranger := newAuthor(t).release("1.0.0")
	check(u.install(Request{Source: stranger.dist, Key: stranger.public, Name: "hello"}))
	granted := Grants{
		Rights:      Rights{Read: []string{`"a\u202eb"`}, Write: []string{"."}, PassEnv: []string{"AWS_*"}},
		AllServices: true, Calls: []string{"hello"}, Env: []string{"SECRET"},
	}
	if o := u.offers[1]; !reflect.DeepEqual(o.Granted, granted) || !o.Escapes {
		t.Errorf("offered %#v", o)
	}
}

func TestAnUpdateAsksOnlyForRightsThatAreNew(t *testing.T) {
	a := newAuthor(t)
	a.rights = installed.Rights{Read: []string{"docs"}, Network: true}
	u := newUser(t)
	check(u.install(Request{Source: a.release("1.0.0").dist}))
	u.edit(`sandbox = { read = ["docs"], network = true }`, `sandbox.read = ["docs"] # no network for it`)
	a.rights.Read = []string{"docs/api"}
	a.release("1.1.0")
	if check(u.update()); len(u.offers) != 1 {
		t.Fatalf("offered %+v", u.offers)
	}

	a.rights.Write, a.rights.Services = []string{"docs/.."}, []string{"a.Files"}
	a.release("1.2.0")
	agree, before := u.Approve, u.files()
	u.Approve = func(context.Context, Offer) (bool, error) { return false, nil }
	if err := u.update(); !errors.Is(err, ErrNotApproved) || u.files() != before {
		t.Fatalf("got %v and\n%s", err, u.files())
	}
	u.Approve = agree
	check(u.update())
	if o := u.offers[1]; !reflect.DeepEqual(o.Rights, Rights{Write: []string{"docs/.."}, Services: []string{"a.Files"}}) || !o.Escapes {
		t.Errorf("offered %+v", o)
	}
	if want := "sandbox.read = [\"docs\"] # no network for it\nsandbox.write = [\"docs/..\"]\nservices = [\"a.Files\"]\n"; !strings.HasSuffix(get(u.Manifest), want) {
		t.Error(get(u.Manifest))
	}
}

func TestWhereThereIsNoSandboxTheUserMustSaySo(t *testing.T) {
	defer func(old func(sandbox.Rights) error) { checkSandbox = old }(checkSandbox)
	checkSandbox = func(sandbox.Rights) error { return errors.ErrUnsupported }
	a, u := newAuthor(t), newUser(t)
	a.rights.Network = true
	if err := u.install(Request{Source: a.release("1.0.0").dist}); !errors.Is(err, ErrNoSandbox) {
		t.Fatalf("got %v", err)
	}
	check(u.install(Request{Source: a.dist, NoSandbox: true}))
	if !strings.Contains(get(u.Manifest), "sandbox = false\n") || !strings.Contains(u.offers[0].String(), "NO sandbox") {
		t.Errorf("offered %s, and wrote\n%s", u.offers[0], u.files())
	}
}

func TestAPackageThatTheHostWouldRefuseIsNotInstalled(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	u.Services = []*rpc.ServiceInfo{a.service}
	check(u.install(Request{Source: a.dist}))
	a.service = service(t, "a: int; b: int;")
	a.release("1.1.0")
	wantError(t, u.update(), "the contracts differ for S")
	u.wantVersion("1.0.0")
	u.edit("sandbox =", "compatibility = 'compatible'\nsandbox =")
	check(u.update())
	a.service = service(t, "a: string;")
	a.release("1.2.0")
	wantError(t, u.update(), "wire breaks")
	u.edit("sandbox =", "contract_hash = '"+strings.Repeat("0", 64)+"'\nsandbox =")
	wantError(t, u.update(), "serves no such contract")
	u.wantVersion("1.1.0")
}

func TestNobodyIsAskedAboutAPackageThatItsIndexRulesOut(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	u.Services = []*rpc.ServiceInfo{service(t, "a: string;")}
	wantError(t, u.install(Request{Source: a.dist}), "the contracts differ for S")
	if kept := exists(filepath.Join(u.dir, ".pluginart", "installed")); len(u.offers) != 0 || kept {
		t.Fatalf("offered %+v; files kept: %t", u.offers, kept)
	}

	u.Services = nil
	check(u.install(Request{Source: a.dist}))
	u.edit("sandbox =", "contract_hash = '"+a.service.Contract.Hash+"'\nsandbox =")
	a.service, a.rights.Network = service(t, "b: int;"), true
	a.release("1.1.0")
	if wantError(t, u.update(), "serves no such contract"); len(u.offers) != 1 {
		t.Errorf("offered %+v", u.offers)
	}
}

func TestAPackageThatMayFitIsNotFetchedBeforeConsent(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	u.Services, u.Approve = []*rpc.ServiceInfo{a.service}, nil
	u.Progress = func(string, int64, int64) { t.Error("it was fetched") }
	if err := u.install(Request{Source: a.dist}); !errors.Is(err, ErrNotApproved) {
		t.Errorf("got %v", err)
	}
}

func TestSyncMendsDamagedFiles(t *testing.T) {
	u := newUser(t)
	check(u.install(Request{Source: newAuthor(t).release("1.0.0").dist}))
	_, dir := u.runs()
	put(filepath.Join(dir, "bin", "run"), "changed")
	check(u.sync())
	if u.wantVersion("1.0.0"); !strings.Contains(u.log.String(), "replacing damaged files") {
		t.Error(u.log.String())
	}
}

func TestOldVersionsGoButForTheLastAndThoseThatRun(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	check(u.install(Request{Source: a.dist}))
	_, dir := u.runs()
	running := must(userfile.Use(filepath.Join(dir, installed.DescriptionFile)))
	for _, version := range []string{"1.1.0", "1.2.0", "1.3.0"} {
		a.release(version)
		check(u.update())
	}
	if got := u.store(); !slices.Equal(got, []string{"hello@1.0.0", "hello@1.2.0", "hello@1.3.0"}) {
		t.Errorf("kept %v", got)
	}
	check(running.Close())
	check(os.Mkdir(filepath.Join(filepath.Dir(dir), scratchPrefix+"killed"), 0o755))
	check(u.sync())
	if got := u.store(); !slices.Equal(got, []string{"hello@1.2.0", "hello@1.3.0"}) {
		t.Errorf("kept %v", got)
	}
}

func TestTheVersionBeforeStaysWhenACheckoutMovesTheLock(t *testing.T) {
	a, u, colleague := newAuthor(t).release("1.0.0"), newUser(t), newUser(t)
	check(u.install(Request{Source: a.dist}))
	a.release("1.1.0")
	check(u.update())
	check(colleague.install(Request{Source: a.release("1.2.0").dist}))
	put(u.lockPath(), get(colleague.lockPath()))
	check(u.sync())
	if got := u.store(); !slices.Equal(got, []string{"hello@1.1.0", "hello@1.2.0"}) {
		t.Errorf("kept %v", got)
	}
}

func TestManifestsInOneFolderLeaveEachOthersFiles(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	other := u.Installer
	u.Manifest, other.Manifest = filepath.Join(u.dir, "dev.toml"), filepath.Join(u.dir, "pluginart-dev.toml")
	check(u.install(Request{Source: a.dist}))
	must(other.Install(t.Context(), Request{Source: a.dist, Name: "another"}))
	u.wantVersion("1.0.0")
}

func TestAFailureWithNoLockKeepsTheFiles(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	check(u.install(Request{Source: a.dist}))
	lock := get(u.lockPath())
	check(errors.Join(os.Remove(u.lockPath()), os.RemoveAll(a.dist)))
	wantError(t, u.sync(), "holds no package")
	put(u.lockPath(), lock)
	u.wantVersion("1.0.0")
}

func TestAKillBetweenAnyTwoWritesLeavesAVersionThatRuns(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0", "2.0.0"), newUser(t)
	check(u.install(Request{Source: a.dist, Version: "1"}))
	var seen, locks []string
	defer func() { afterWrite = func() {} }()
	afterWrite = func() {
		version, _ := u.runs()
		seen, locks = append(seen, version), append(locks, get(u.lockPath()))
	}
	check(u.install(Request{Source: a.dist, Version: "2"}))
	if !slices.Equal(seen, []string{"1.0.0", "2.0.0", "2.0.0"}) {
		t.Fatalf("a host would have run %v", seen)
	}
	put(u.lockPath(), locks[1])
	if check(u.sync()); get(u.lockPath()) != locks[2] {
		t.Errorf("the next command left\n%s", u.files())
	}
}

func TestInstallsAtOnceAndAnEditMeanwhileAreAllKept(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	put(u.Manifest, "version = 1\n")
	u.Approve = func(_ context.Context, o Offer) (bool, error) {
		put(u.Manifest, "# "+o.Name+"\n"+get(u.Manifest))
		return true, nil
	}
	var installing sync.WaitGroup
	for i := range 5 {
		installing.Go(func() {
			if err := u.install(Request{Source: a.dist, Name: fmt.Sprint("p", i)}); err != nil {
				t.Error(err)
			}
		})
	}
	installing.Wait()
	if u.Frozen = true; len(must(u.Sync(t.Context()))) != 5 || strings.Count(get(u.Manifest), "# p") != 5 {
		t.Error(u.files())
	}
}

func TestTakingASandboxAwayNeedsConsent(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	u := newUser(t)
	check(u.install(Request{Source: a.dist}))
	before, approve := u.files(), u.Approve
	free := Request{Source: a.dist, NoSandbox: true}
	u.Approve = nil
	if err := u.install(free); !errors.Is(err, ErrNotApproved) || u.files() != before {
		t.Fatalf("got %v and\n%s", err, u.files())
	}
	u.Approve = approve
	check(u.install(free))
	check(u.install(free))
	if len(u.offers) != 2 || u.offers[1].Sandboxed {
		t.Errorf("offered %+v", u.offers)
	}
}

func TestAMistakenRequestIsToldItsOwnRemedy(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	s := serve(t, a.dist)
	s.set(func(w http.ResponseWriter, r *http.Request) bool {
		below := strings.Count(r.URL.Path, "/") > 1
		if below {
			http.NotFound(w, r)
		}
		return below
	})
	u := newUser(t, s)
	u.Services = []*rpc.ServiceInfo{service(t, "a: int; b: int;")}
	for req, want := range map[Request]string{
		{Source: s.URL + "/index.json"}:             "name the folder that holds index.json",
		{Source: s.URL + "/hello-1.0.0-any.tar.gz"}: "name the folder that holds index.json",
		{Source: "registry.example/me/hello"}:       "begins with https:// or oci://",
		{Source: a.dist, Package: "other"}:          "or the package that you named",
		{Source: a.dist}:                            "under [defaults] in " + u.Manifest,
	} {
		wantError(t, u.install(req), want)
	}
	put(u.Manifest, "version = 1\n[defaults]\ncompatibility = 'compatible'\n")
	check(u.install(Request{Source: a.dist}))
}

func TestEveryMissingPathThatStopsAStartIsWarnedOf(t *testing.T) {
	a := newAuthor(t)
	a.rights = installed.Rights{Read: []string{"docs"}, Write: []string{"out", ".cache", "log.txt"}}
	u := newUser(t)
	check(u.install(Request{Source: a.release("1.0.0").dist}))
	if log := u.log.String(); strings.Count(log, "will not start") != 2 || !strings.Contains(log, "path=docs") || !strings.Contains(log, "path=log.txt") {
		t.Error(log)
	}
}
