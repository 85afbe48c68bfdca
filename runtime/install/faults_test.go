package install

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/testenv"
)

func status(code int, retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(code)
	}
}

func begin(w http.ResponseWriter) {
	w.Header().Set("Content-Length", "100000")
	_, _ = w.Write([]byte("half"))
	w.(http.Flusher).Flush()
}

func TestEachFaultHasItsMessageAndLeavesTheOldVersion(t *testing.T) {
	testenv.Slow(t)
	for name, c := range map[string]struct {
		fault   http.HandlerFunc
		want    string
		passing bool
	}{
		"404":       {status(404, ""), "not found (404)", false},
		"403":       {status(403, ""), "access is refused (403)", false},
		"429":       {status(429, "0"), "limits requests (429); tried 4 times", true},
		"429 long":  {status(429, "3600"), "asks to wait 1h0m0s", false},
		"500":       {status(500, ""), "failed (500 Internal Server Error); tried 4 times", true},
		"cut":       {func(w http.ResponseWriter, _ *http.Request) { begin(w) }, "the connection was cut", true},
		"dropped":   {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "the connection was cut", true},
		"stalled":   {func(w http.ResponseWriter, r *http.Request) { begin(w); <-r.Context().Done() }, "stalled", true},
		"silent":    {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, "stalled", true},
		"short":     {func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("half")) }, "ends after 4 of", true},
		"too large": {func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<16)) }, "larger than the expected", false},
		"loop": {func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, r.URL.Path+"?token=hunter2", http.StatusFound)
		}, "redirects in a loop", false},
		"downgrade": {func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://"+r.Host+"/x?token=hunter2", http.StatusFound)
		}, "not secure", false},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAuthor(t).release("1.0.0")
			s := serve(t, a.dist)
			u := newUser(t, s)
			check(u.install(Request{Source: s.URL, Key: a.public}))
			a.release("1.1.0")
			var left atomic.Int32
			s.set(func(w http.ResponseWriter, r *http.Request) bool {
				faulty := strings.HasSuffix(r.URL.Path, ".gz") && left.Add(-1) >= 0
				if faulty {
					c.fault(w, r)
				}
				return faulty
			})
			if c.want == "stalled" {
				u.StallTimeout = time.Second
			}
			if c.passing {
				t.Parallel()
			}
			left.Store(100)
			err := u.update()
			if wantError(t, err, c.want); strings.Contains(err.Error()+u.log.String(), "hunter2") {
				t.Errorf("a token is shown: %v", err)
			}
			if u.wantVersion("1.0.0"); !slices.Equal(u.store(), []string{"hello@1.0.0"}) {
				t.Errorf("the store holds %v", u.store())
			}
			if c.passing {
				left.Store(1)
				check(u.update())
				u.wantVersion("1.1.0")
			} else if strings.Contains(u.log.String(), "trying again") {
				t.Error(u.log.String())
			}
		})
	}
}

func TestAnArchiveWithOtherBytesIsNotUnpacked(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	path := filepath.Join(a.dist, repository.Item{Name: "hello", Version: "1.0.0", Platform: installed.Here}.File())
	put(path, strings.Repeat("x", len(get(path))))
	if wantError(t, u.install(Request{Source: a.dist, Key: a.public}), "it has sha256"); len(must(os.ReadDir(u.dir))) > 0 {
		t.Errorf("left %v", must(os.ReadDir(u.dir)))
	}
}

func TestACommandThatInstallsNothingLeavesNoFolder(t *testing.T) {
	a, u := newAuthor(t).release("1.0.0"), newUser(t)
	declining := Installer{Manifest: filepath.Join(u.dir, "new", "pluginart.toml")}
	wantError(t, second(declining.Install(t.Context(), Request{Source: a.dist})), "not approved")
	put(u.Manifest, "version = 1\n")
	wantError(t, u.install(Request{Source: t.TempDir()}), "holds no package")
	wantError(t, u.Remove(t.Context(), "hello"), "hello")
	if check(u.sync()); len(must(os.ReadDir(u.dir))) != 1 {
		t.Errorf("left %v", must(os.ReadDir(u.dir)))
	}
	if check(u.install(Request{Source: a.dist})); get(filepath.Join(u.dir, ".pluginart", ".gitignore")) != "*\n" {
		t.Error("git would see the installed files")
	}
}

func TestAnIndexCannotPassOneReleaseOffAsAnother(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	path := filepath.Join(a.dist, "index.json")
	var index repository.Index
	check(json.Unmarshal([]byte(get(path)), &index))
	index.Releases[0].Version = "2.0.0"
	put(path, string(must(json.Marshal(index))))
	file := func(version string) string {
		return filepath.Join(a.dist, repository.Item{Name: "hello", Version: version, Platform: installed.Here}.File())
	}
	check(os.Rename(file("1.0.0"), file("2.0.0")))
	wantError(t, newUser(t).install(Request{Source: a.dist}), "is not what its index says")
}

func TestALoginGoesOnlyToItsSite(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	s, store := serve(t, a.dist), serve(t, a.dist)
	store.set(func(w http.ResponseWriter, r *http.Request) bool {
		if got := r.Header.Get("Authorization"); got != "" {
			t.Errorf("another server got %s", got)
		}
		w.Header().Set("Content-Encoding", "gzip") // as some label any .gz
		_, _ = io.WriteString(w, get(filepath.Join(a.dist, r.URL.Path)))
		return true
	})
	s.set(func(w http.ResponseWriter, r *http.Request) bool {
		if name, password, _ := r.BasicAuth(); name != "me" || password != "hunter2" {
			w.WriteHeader(http.StatusUnauthorized)
		} else if strings.HasSuffix(r.URL.Path, ".gz") {
			http.Redirect(w, r, store.URL+r.URL.Path, http.StatusFound)
		} else {
			return false
		}
		return true
	})
	u := newUser(t, s)
	netrc := filepath.Join(t.TempDir(), "netrc")
	t.Setenv("NETRC", netrc)
	check(u.install(Request{Source: strings.Replace(s.URL, "//", "//me:hunter2@", 1), Key: a.public}))
	if all := u.files() + u.log.String() + u.offers[0].String(); strings.Contains(all, "hunter2") {
		t.Error(all)
	}
	a.release("1.1.0")
	put(netrc, "machine other.example login me password hunter2\ndefault login me password hunter2\n")
	wantError(t, u.update(), "the login for 127.0.0.1 in your .netrc")
	put(netrc, "# mine\r\nmachine other.example login x password y\r\nmachine 127.0.0.1\r\n  login me\r\n  password hunter2\r\n")
	check(u.update())
}

func TestASiteMustProveWhoItIs(t *testing.T) {
	a := newAuthor(t).release("1.0.0")
	s := serve(t, a.dist)
	wantError(t, newUser(t).install(Request{Source: s.URL, Key: a.public}), "certificate")
}

func TestAFailedWriteOfTheManifestLeavesTheLockAsItWas(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a folder cannot take the place of a file there")
	}
	a, u := newAuthor(t).release("1.0.0", "2.0.0"), newUser(t)
	check(u.install(Request{Source: a.dist, Version: "1"}))
	before := get(u.lockPath())
	defer func() { afterWrite = func() {} }()
	afterWrite = func() {
		check(os.Remove(u.Manifest))
		check(os.MkdirAll(filepath.Join(u.Manifest, "x"), 0o755))
	}
	if err := u.install(Request{Source: a.dist, Version: "2"}); err == nil || get(u.lockPath()) != before {
		t.Errorf("got %v and\n%s", err, get(u.lockPath()))
	}
}
