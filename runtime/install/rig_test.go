package install

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestMain(m *testing.M) {
	checkSandbox = func(sandbox.Rights) error { return nil } // These tests start nothing.
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func second[T any](_ T, err error) error { return err }

func put(path, text string) { check(os.WriteFile(path, []byte(text), 0o644)) }

func get(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

func service(t *testing.T, fields string) *rpc.ServiceInfo {
	path := filepath.Join(t.TempDir(), "s.fbs")
	put(path, "table M { "+fields+" } rpc_service S { Do(M): M; }")
	s := must(idl.Load(path, idl.Options{})).Schema
	return &rpc.ServiceInfo{Name: "S", Contract: &rpc.Contract{Hash: hash.Of(s), Descriptor: string(s.Descriptor())}}
}

// author keeps a repository in a folder.
type author struct {
	t          *testing.T
	name, dist string
	public     string
	secret     *repository.SecretKey
	service    *rpc.ServiceInfo
	rights     installed.Rights
	platforms  []string
	content    string
}

func newAuthor(t *testing.T) *author {
	key := filepath.Join(t.TempDir(), "key")
	a := &author{t: t, name: "hello", dist: t.TempDir(), service: service(t, "a: int;"), platforms: []string{installed.Here, "plan9/arm"}}
	a.public = must(repository.WriteKeys(key, ""))
	a.secret = must(repository.ReadSecretKey(key, nil))
	return a
}

// elsewhere returns the same author with an empty repository.
func (a author) elsewhere() *author {
	a.dist = a.t.TempDir()
	return &a
}

func (a *author) release(versions ...string) *author {
	for _, version := range versions {
		c := a.service.Contract
		d := installed.Description{
			Name: a.name, Version: version, Program: "bin/run", Rights: a.rights,
			Services: []installed.Service{{Name: "S", ContractHash: c.Hash}}, Contracts: map[string]string{c.Hash: c.Descriptor},
		}
		r := &installed.Release{Version: version, Services: d.Services, Rights: d.Rights, Archives: map[string]installed.Archive{}}
		files := map[string]string{}
		for _, platform := range a.platforms {
			dir := a.t.TempDir()
			check(os.Mkdir(filepath.Join(dir, "bin"), 0o755))
			put(filepath.Join(dir, "bin", "run"), version+platform+a.content)
			files[platform] = dir + ".tar.gz"
			r.Archives[platform] = must(repository.Pack(dir, d, files[platform]))
		}
		check(repository.Add(a.t.Context(), a.dist, a.name, r, files, a.secret))
	}
	return a
}

// site is a TLS server of a folder.
type site struct {
	*httptest.Server
	mu        sync.Mutex
	intercept func(http.ResponseWriter, *http.Request) bool
}

func (s *site) set(intercept func(w http.ResponseWriter, r *http.Request) (handled bool)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.intercept = intercept
}

func serve(t *testing.T, dir string) *site {
	s := new(site)
	s.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		intercept := s.intercept
		s.mu.Unlock()
		if intercept == nil || !intercept(w, r) {
			http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
		}
	}))
	t.Cleanup(s.Close)
	return s
}

// user has a manifest, and agrees to all that is offered.
type user struct {
	Installer
	t      *testing.T
	dir    string
	offers []Offer
	log    strings.Builder
}

func newUser(t *testing.T, sites ...*site) *user {
	u := &user{t: t, dir: t.TempDir()}
	u.Manifest, u.Logger = filepath.Join(u.dir, manifest.FileName), slog.New(slog.NewTextHandler(&u.log, nil))
	u.Approve = func(_ context.Context, o Offer) (bool, error) {
		u.offers = append(u.offers, o)
		return true, nil
	}
	for _, s := range sites {
		u.Transport = s.Client().Transport
	}
	return u
}

func (u *user) install(req Request) error { return second(u.Install(u.t.Context(), req)) }

func (u *user) sync() error { return second(u.Sync(u.t.Context())) }

func (u *user) update() error { return second(u.Update(u.t.Context())) }

func (u *user) lockPath() string { return filepath.Join(u.dir, "pluginart.lock") }

func (u *user) files() string { return get(u.Manifest) + get(u.lockPath()) }

func (u *user) edit(old, text string) {
	u.t.Helper()
	if !strings.Contains(get(u.Manifest), old) {
		u.t.Fatalf("no %q in\n%s", old, get(u.Manifest))
	}
	put(u.Manifest, strings.Replace(get(u.Manifest), old, text, 1))
}

func (u *user) store() (names []string) {
	for _, entry := range must(os.ReadDir(filepath.Join(u.dir, ".pluginart", "installed"))) {
		name, _, _ := strings.Cut(entry.Name(), "-")
		names = append(names, name)
	}
	return names
}

// runs returns the version that a host would start, and its folder.
func (u *user) runs() (version, dir string) {
	u.t.Helper()
	p := installed.Resolve(must(manifest.Load(u.Manifest)))["hello"]
	err := p.Err
	if err == nil {
		_, err = p.Files().Verify(u.t.Context())
	}
	if err != nil {
		u.t.Fatal(err)
	}
	return p.Version, p.Dir
}

func (u *user) wantVersion(want string) {
	u.t.Helper()
	if got, _ := u.runs(); got != want {
		u.t.Fatalf("a host would run %s, want %s", got, want)
	}
}
