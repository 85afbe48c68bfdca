package repository

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func add(t *testing.T, dist, name, version, content string, key *SecretKey) error {
	dir := t.TempDir()
	wantError(t, os.WriteFile(filepath.Join(dir, "run"), []byte(content), 0o600), "")
	wantError(t, os.Chtimes(filepath.Join(dir, "run"), time.Now(), time.Unix(time.Now().UnixNano()%1e9, 0)), "")
	a := must(Pack(dir, installed.Description{Name: name, Version: version, Program: "run"}, dir+".tar.gz"))
	release := &installed.Release{Version: version, Archives: map[string]installed.Archive{installed.Anywhere: a}}
	return Add(t.Context(), dist, name, release, map[string]string{installed.Anywhere: dir + ".tar.gz"}, key)
}

func publish(t *testing.T, from, to, oldKey string) error {
	_, err := Publish(t.Context(), must(Open(from, "", Options{})), must(Open(to, "", Options{})), oldKey, func(Item) {})
	return err
}

func newKey(t *testing.T, password string) (string, *SecretKey) {
	path := filepath.Join(t.TempDir(), "me.key")
	must(WriteKeys(path, password))
	return path, must(ReadSecretKey(path, func() (string, error) { return password, nil }))
}

func TestAFolderOnlyGrows(t *testing.T) {
	dist := filepath.Join(t.TempDir(), "dist")
	_, key := newKey(t, "")
	_, other := newKey(t, "")
	wantError(t, add(t, dist, "a", "1.0.0", "one", key), "")
	read := func() string {
		return string(must(os.ReadFile(filepath.Join(dist, indexFile)))) + string(must(os.ReadFile(filepath.Join(dist, signatureFile))))
	}
	before := read()
	wantError(t, add(t, dist, "a", "1.0.0", "one", key), "")
	wantError(t, add(t, dist, "a", "1.0.0", "two", key), "never overwritten")
	wantError(t, add(t, dist, "b", "1.1.0", "two", key), "holds the package a")
	wantError(t, add(t, dist, "a", "1.1.0", "two", nil), "add --sign")
	wantError(t, add(t, dist, "a", "1.1.0", "two", other), "--old-key")
	if read() != before || len(must(os.ReadDir(dist))) != 3 {
		t.Errorf("the folder changed: %v", must(os.ReadDir(dist)))
	}
}

func TestAnIndexFromALaterPluginartIsReadButNotRewrittenOrCopied(t *testing.T) {
	for _, c := range []struct{ old, text, want string }{
		{`"version"`, `"withdrawn": true, "version"`, `"withdrawn"`},
		{`"any"`, `"../linux/arm/v7"`, "not a platform"},
		{`"rights": {`, `"rights": {"gpu": true`, `unknown right "gpu"`},
		{`"releases": [`, `"releases": [{"version": "2027.1"},`, "not a version"},
	} {
		ours, later, mirror := t.TempDir(), t.TempDir(), t.TempDir()
		wantError(t, errors.Join(add(t, ours, "a", "1.0.0", "one", nil), add(t, later, "a", "1.0.0", "one", nil)), "")
		path := filepath.Join(later, indexFile)
		text := strings.Replace(string(must(os.ReadFile(path))), c.old, c.text, 1)
		wantError(t, os.WriteFile(path, []byte(text), 0o600), "")
		must(must(Open(later, "", Options{})).Index(t.Context()))
		for _, err := range []error{add(t, later, "a", "1.1.0", "two", nil), publish(t, later, mirror, ""), publish(t, ours, later, "")} {
			wantError(t, err, c.want)
			wantError(t, err, "upgrade pluginart")
		}
		if string(must(os.ReadFile(path))) != text || len(must(os.ReadDir(mirror))) > 0 {
			t.Errorf("with %s, something was written", c.text)
		}
	}
}

func TestAVersionForAnyPlatformGainsNoOther(t *testing.T) {
	x := &Index{Name: "a"}
	archive := installed.Archive{Size: 1, UnpackedSize: 1, SHA256: installed.Digest(nil), DescriptionSHA256: installed.Digest(nil)}
	release := func(platforms ...string) *installed.Release {
		r := &installed.Release{Version: "1.0.0", Archives: map[string]installed.Archive{}}
		for _, platform := range platforms {
			r.Archives[platform] = archive
		}
		return r
	}
	wantError(t, x.add("a", release("windows/amd64"), nil), "")
	wantError(t, x.add("a", release(installed.Anywhere), nil), "")
	wantError(t, x.add("a", release("linux/amd64"), nil), "never overwritten")
	wantError(t, release(installed.Anywhere, "linux/amd64").Extends(release(installed.Anywhere)), "take that one's place")
}

func TestPublishNeverTakesBackWhatIsThere(t *testing.T) {
	_, key := newKey(t, "")
	to := must(Open(t.TempDir(), "", Options{}))
	publish := func(key *SecretKey, releases ...string) (sent int, err error) {
		dist := t.TempDir()
		for _, release := range releases {
			version, content, _ := strings.Cut(release, " ")
			wantError(t, add(t, dist, "a", version, content, key), "")
		}
		_, err = Publish(t.Context(), must(Open(dist, "", Options{})), to, "", func(Item) { sent++ })
		return sent, err
	}
	if first, next := must(publish(key, "1.0.0 a")), must(publish(key, "1.0.0 a", "1.1.0 b")); first != 1 || next != 1 {
		t.Errorf("sent %d, then %d", first, next)
	}
	_, err := publish(key, "1.0.0 a")
	wantError(t, err, "lacks version 1.1.0")
	_, err = publish(key, "1.0.0 a", "1.1.0 c")
	wantError(t, err, "version 1.1.0 for any has sha256")
	_, err = publish(nil, "1.0.0 a", "1.1.0 b")
	wantError(t, err, "package with --sign")
	wantError(t, must(to.Index(t.Context())).Verify(key.public()), "")
}

func TestAKeyChangesOnlyIfTheOldOneIsNamed(t *testing.T) {
	_, old := newKey(t, "")
	_, next := newKey(t, "")
	dist, site := t.TempDir(), t.TempDir()
	signedBy := func(dir string, key *SecretKey) {
		t.Helper()
		wantError(t, must(must(Open(dir, "", Options{})).Index(t.Context())).Verify(key.public()), "")
	}
	wantError(t, errors.Join(add(t, dist, "a", "1.0.0", "one", old), publish(t, dist, site, "")), "")

	next.Replaces = next.public()
	wantError(t, add(t, dist, "a", "1.1.0", "two", next), "--old-key is "+keyID(next.public()))
	next.Replaces = old.public()
	path := filepath.Join(dist, indexFile)
	index := must(os.ReadFile(path))
	wantError(t, os.WriteFile(path, append(index, ' '), 0o600), "")
	wantError(t, add(t, dist, "a", "1.1.0", "two", next), "changed after it was signed")
	wantError(t, os.WriteFile(path, index, 0o600), "")
	for range 2 { // A script that still names the old key goes on working.
		wantError(t, add(t, dist, "a", "1.1.0", "two", next), "")
		signedBy(dist, next)
	}

	wantError(t, publish(t, dist, site, ""), "signed with the key "+keyID(old.public())+", not "+keyID(next.public()))
	wantError(t, publish(t, dist, site, next.public()), "--old-key is")
	if signedBy(site, old); len(must(os.ReadDir(site))) != 3 {
		t.Errorf("the site has %v", must(os.ReadDir(site)))
	}
	for range 2 {
		wantError(t, publish(t, dist, site, old.public()), "")
		signedBy(site, next)
	}
}

func TestKeysAndSignaturesAreMinisigns(t *testing.T) {
	tool := testenv.Tool(t, "minisign")
	minisign := func(args ...string) {
		if out, err := exec.Command(tool, args...).CombinedOutput(); err != nil {
			t.Fatalf("minisign %v: %v\n%s", args, err, out)
		}
	}
	ours, _ := newKey(t, "")
	theirs := filepath.Join(t.TempDir(), "their.key")
	minisign("-G", "-W", "-s", theirs, "-p", theirs+".pub")
	for _, path := range []string{ours, theirs} {
		dist := t.TempDir()
		wantError(t, add(t, dist, "a", "1.0.0", "one", must(ReadSecretKey(path, nil))), "")
		minisign("-V", "-H", "-p", path+".pub", "-m", filepath.Join(dist, indexFile))
		minisign("-S", "-s", path, "-m", filepath.Join(dist, indexFile))
		wantError(t, must(must(Open(dist, "", Options{})).Index(t.Context())).Verify(must(PublicKey(path+".pub"))), "")
	}
}

func TestAKeyIsNeitherOverwrittenNorMistakenForItsOtherHalf(t *testing.T) {
	path, _ := newKey(t, "")
	_, err := WriteKeys(path, "")
	wantError(t, err, "never overwritten")
	_, err = PublicKey(path)
	wantError(t, err, "not a public key")
	_, err = ReadSecretKey(path+".pub", nil)
	wantError(t, err, "not a secret key")
}

func archiveOf(headers ...tar.Header) *bytes.Buffer {
	var b bytes.Buffer
	zipped := gzip.NewWriter(&b)
	w := tar.NewWriter(zipped)
	for _, h := range headers {
		must(0, w.WriteHeader(&h))
		must(w.Write(make([]byte, h.Size)))
	}
	must(0, errors.Join(w.Close(), zipped.Close()))
	return &b
}

func TestAnArchiveStaysInsideItsFolderAndItsSize(t *testing.T) {
	outer := t.TempDir()
	for _, c := range []struct {
		headers []tar.Header
		want    string
	}{
		{[]tar.Header{{Name: "./", Typeflag: tar.TypeDir}, {Name: "./a/b", Size: 100}}, ""},
		{[]tar.Header{{Name: "../x"}}, "inside"},
		{[]tar.Header{{Name: "a/../../x"}}, "inside"},
		{[]tar.Header{{Name: filepath.ToSlash(filepath.Join(outer, "x"))}}, "inside"},
		{[]tar.Header{{Name: `..\x`}}, "inside"},
		{[]tar.Header{{Name: "a:stream"}}, "inside"},
		{[]tar.Header{{Name: "l", Typeflag: tar.TypeSymlink, Linkname: ".."}, {Name: "l/x"}}, "a link"},
		{[]tar.Header{{Name: "l", Typeflag: tar.TypeLink, Linkname: "../x"}}, "a link"},
		{[]tar.Header{{Name: "p", Typeflag: tar.TypeFifo}}, "special file"},
		{[]tar.Header{{Name: "a"}, {Name: "a"}}, `unpack "a"`},
		{[]tar.Header{{Name: "a", Size: 60}, {Name: "b", Size: 41}}, "past its stated size of 100"},
	} {
		dir := must(os.MkdirTemp(outer, ""))
		wantError(t, Unpack(t.Context(), archiveOf(c.headers...), dir, 100), c.want)
		if must(0, os.RemoveAll(dir)); len(must(os.ReadDir(outer))) > 0 {
			t.Fatalf("%v wrote outside", c.headers)
		}
	}
}

type noNetwork struct{ t *testing.T }

func (n noNetwork) RoundTrip(req *http.Request) (*http.Response, error) {
	n.t.Errorf("a request for %s was let through", req.URL)
	return nil, errors.ErrUnsupported
}

func TestPlainHTTPIsOnlyForLoopbackWhoeverAsks(t *testing.T) {
	_, err := newClient(Options{Transport: noNetwork{t}}).Get("http://packages.example/token?secret=1")
	wantError(t, plain(err), "http://packages.example/token is plain HTTP")
}

func FuzzIndex(f *testing.F) {
	a := installed.Archive{Size: 1, SHA256: installed.Digest(nil), UnpackedSize: 1, DescriptionSHA256: installed.Digest(nil)}
	f.Add(marshal(Index{Format: indexFormat, Name: "a", Releases: []*installed.Release{{Version: "1.0.0-a", Archives: map[string]installed.Archive{"a/b": a}}}}))
	f.Add([]byte(`{"format":"pluginart-index/1","name":"a","releases":[null]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		parseNetrc(string(data), "a")
		x, err := parseIndex(data, nil)
		if err != nil || x.checkUnderstood() != nil {
			return
		}
		for _, release := range x.Releases {
			for _, item := range x.items(release) {
				if strings.ContainsAny(item.File(), `/\:?#%`) {
					t.Fatalf("%q leaves the repository", item.File())
				}
			}
		}
	})
}

func TestALoginWithoutASchemeIsNotShown(t *testing.T) {
	_, err := Open("ada:hunter2@registry.example/hello", t.TempDir(), Options{})
	if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "oci://") {
		t.Errorf("got %v", err)
	}
}
