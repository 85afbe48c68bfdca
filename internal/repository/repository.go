package repository

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Options says how to reach repositories. The zero value works.
type Options struct {
	Transport http.RoundTripper // http.DefaultTransport if nil
	Logger    *slog.Logger      // hears of retries
	Stall     time.Duration     // how long a server may be silent
}

// Repository is a folder, a site or a registry that holds one package.
type Repository struct {
	// Address is a folder's absolute path, or a URL without credentials.
	Address string
	Remote  bool

	store
	log *slog.Logger
}

// store is what differs between the kinds of repository. What it lacks is errNotFound.
type store interface {
	readIndex(ctx context.Context) (index, signature []byte, err error)
	open(ctx context.Context, item Item) (io.ReadCloser, error)
}

var errNotFound = errors.New("not found")

// bareLogin matches USER:PASSWORD@HOST, which must not be shown as a folder that is missing.
var bareLogin = regexp.MustCompile(`^[^/\\:]+:[^/\\]*@`)

// Open returns the repository at source, which as a relative folder starts from dir. It sends nothing yet.
func Open(source, dir string, opts Options) (*Repository, error) {
	r := &Repository{log: opts.Logger}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	if !manifest.IsURL(source) {
		var err error
		r.Address, err = fspath.Abs(fspath.Join(dir, filepath.FromSlash(source)))
		if _, missing := os.Stat(r.Address); missing != nil && bareLogin.MatchString(source) {
			return nil, errors.New("the source is no folder, and has a login but no scheme; begin it with https:// or oci://")
		}
		r.store = folder(r.Address)
		return r, err
	}
	u, err := manifest.ParseSource(source)
	if err != nil {
		return nil, fmt.Errorf("the source: %w", err)
	}
	user := u.User
	u.User, u.Path, u.RawPath = nil, strings.TrimRight(u.Path, "/"), strings.TrimRight(u.RawPath, "/")
	r.Address, r.Remote = u.String(), true
	if u.Scheme == "oci" {
		r.store, err = openRegistry(u, user, newClient(opts))
	} else {
		r.store = &site{u, user, newClient(opts)}
	}
	return r, err
}

// Index returns the index, whose signature is for the caller to verify.
func (r *Repository) Index(ctx context.Context) (*Index, error) {
	var data, signature []byte
	err := r.retry(ctx, func(ctx context.Context) (err error) {
		data, signature, err = r.readIndex(ctx)
		return err
	})
	if errors.Is(err, errNotFound) {
		return nil, fmt.Errorf("%s holds no package: its index is %w; %s", r.Address, err, r.remedy())
	} else if err != nil {
		return nil, fmt.Errorf("read the index of %s: %w", r.Address, err)
	}
	x, err := parseIndex(data, signature)
	if err != nil {
		return nil, fmt.Errorf("the index of %s: %w", r.Address, err)
	}
	return x, nil
}

// remedy says what to name in place of a source that has no index.
func (r *Repository) remedy() string {
	if strings.HasSuffix(r.Address, "/"+indexFile) || strings.HasSuffix(r.Address, ".tar.gz") {
		return "name the folder that holds " + indexFile + ", not a file in it"
	}
	if !r.Remote {
		if _, err := os.Stat(r.Address); err != nil {
			return "there is no such folder, and any other source begins with https:// or oci://"
		}
	}
	return "a source is what `pluginart package --out` or `pluginart publish` wrote"
}

// Download fills a file with an archive and rewinds it. It fails unless the size and
// digest are the item's. Progress, if not nil, is told how many bytes have come.
func (r *Repository) Download(ctx context.Context, item Item, to *os.File, progress func(done int64)) error {
	err := checkSizes(item.Archive)
	if err == nil {
		err = r.retry(ctx, func(ctx context.Context) error { return r.download(ctx, item, to, progress) })
	}
	if err != nil {
		return fmt.Errorf("get %s from %s: %w", item.File(), r.Address, err)
	}
	_, err = to.Seek(0, io.SeekStart)
	return err
}

func (r *Repository) download(ctx context.Context, item Item, to *os.File, progress func(int64)) error {
	body, err := r.open(ctx, item)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	digest, done := sha256.New(), int64(0)
	count := writerFunc(func(p []byte) (int, error) {
		if done += int64(len(p)); progress != nil {
			progress(min(done, item.Size))
		}
		return len(p), ctx.Err()
	})
	if _, err := io.Copy(io.MultiWriter(io.NewOffsetWriter(to, 0), digest, count), io.LimitReader(body, item.Size+1)); err != nil {
		return err
	}
	switch got := hex.EncodeToString(digest.Sum(nil)); {
	case done > item.Size:
		return fmt.Errorf("it is larger than the expected %d bytes", item.Size)
	case done < item.Size:
		return passing{error: fmt.Errorf("it ends after %d of the expected %d bytes", done, item.Size)}
	case got != item.SHA256:
		return fmt.Errorf("it has sha256 %s, not the expected %s", got, item.SHA256)
	}
	return nil
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// readAll reads and closes something small.
func readAll(body io.ReadCloser, name string, limit int64) ([]byte, error) {
	defer func() { _ = body.Close() }()
	data, err := io.ReadAll(io.LimitReader(body, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", name, limit)
	}
	return data, err
}

// readIndexFiles is store.readIndex for one that has files by name.
func readIndexFiles(open func(name string) (io.ReadCloser, error)) (index, signature []byte, err error) {
	body, err := open(indexFile)
	if err == nil {
		index, err = readAll(body, indexFile, maxIndexBytes)
	}
	if err != nil {
		return nil, nil, err
	}
	// Buckets answer 403 for a file that they lack.
	if body, err = open(signatureFile); errors.Is(err, errNotFound) || errors.Is(err, errRefused) {
		return index, nil, nil
	} else if err == nil {
		signature, err = readAll(body, signatureFile, maxSignatureBytes)
	}
	return index, signature, err
}

// shown leaves out the parts of a URL that may hold a secret.
func shown(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}
