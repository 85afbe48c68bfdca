package repository

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/userfile"
)

// writable is a store that takes releases. Its index is put last, so that it never names what is not there.
type writable interface {
	has(ctx context.Context, item Item) (bool, error)
	putArchive(ctx context.Context, item Item, archive *os.File) error
	putIndex(ctx context.Context, x, old *Index) error
}

// begin returns the repository's present index, which is empty if it has none.
func (r *Repository) begin(ctx context.Context, name string) (x *Index, unlock func(), err error) {
	unlock = func() {}
	if f, ok := r.store.(folder); ok {
		if unlock, err = userfile.LockFolder(ctx, string(f)); err != nil {
			return nil, nil, err
		}
	}
	if x, err = r.Index(ctx); errors.Is(err, errNotFound) {
		return &Index{Format: indexFormat, Name: name}, unlock, nil
	} else if err != nil {
		unlock()
	}
	return x, unlock, err
}

// Add puts a release into the folder dir, and signs the index if key is not nil.
// Archives has the path of each of the release's, by platform.
func Add(ctx context.Context, dir, name string, release *installed.Release, archives map[string]string, key *SecretKey) error {
	r, err := Open(dir, "", Options{})
	if err != nil {
		return err
	}
	f, ok := r.store.(folder)
	if !ok {
		return fmt.Errorf("%s is not a folder; package into one, and publish that", r.Address)
	}
	x, unlock, err := r.begin(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	if err := x.add(name, release, key); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	for _, item := range x.items(release) {
		archive, err := os.Open(archives[item.Platform])
		if err != nil {
			return err
		}
		if err := errors.Join(f.putArchive(ctx, item, archive), archive.Close()); err != nil {
			return err
		}
	}
	return f.putIndex(ctx, x, nil)
}

func (x *Index) add(name string, release *installed.Release, key *SecretKey) error {
	switch {
	case x.Name != name:
		return fmt.Errorf("it holds the package %s; give %s a folder of its own", x.Name, name)
	case x.Signed() && key == nil:
		return errors.New("its index is signed, so it must be signed again: add --sign")
	case x.Signed():
		if err := key.mayVouchFor(x); err != nil {
			return err
		}
	}
	if err := x.checkUnderstood(); err != nil {
		return err
	}
	known := x.Release(release.Version)
	if known == nil {
		known = &installed.Release{Version: release.Version, Services: release.Services, Rights: release.Rights, Archives: map[string]installed.Archive{}}
		x.Releases = append(x.Releases, known)
	}
	const never = "a version is never overwritten, so choose a new one"
	for _, platform := range release.Platforms() {
		if err := installed.CheckPlatform(platform); err != nil {
			return err
		}
		if a, ok := known.Archives[platform]; ok && a != release.Archives[platform] {
			return fmt.Errorf("it has version %s for %s already, with other bytes; %s", release.Version, platform, never)
		}
	}
	if !known.Rights.Equal(release.Rights) || !slices.Equal(known.Services, release.Services) {
		return fmt.Errorf("it has version %s already, with other services or rights; %s", release.Version, never)
	}
	before := *known
	known.Archives = maps.Clone(known.Archives)
	maps.Copy(known.Archives, release.Archives)
	if err := known.Extends(&before); err != nil {
		return fmt.Errorf("%w; %s", err, never)
	}
	if err := known.Check(); err != nil {
		return err
	}
	x.sort()
	if x.data = marshal(x); len(x.data) > maxIndexBytes {
		return fmt.Errorf("its index would be larger than the limit of %d bytes", maxIndexBytes)
	}
	if key != nil {
		x.signature = key.sign(x)
	}
	return nil
}

// Publish copies a repository to a registry or a folder, and reports each archive
// that it sends. It only ever adds to what is there, and changes the key that signs
// that only if it is the public key oldKey.
func Publish(ctx context.Context, from, to *Repository, oldKey string, sent func(Item)) (*Index, error) {
	w, ok := to.store.(writable)
	if !ok {
		return nil, fmt.Errorf("cannot write to %s; publish to oci://... or to a folder, which any web server can serve", to.Address)
	}
	x, err := from.Index(ctx)
	if err != nil {
		return nil, err
	}
	if err := x.checkUnderstood(); err != nil {
		return nil, fmt.Errorf("%s: %w", from.Address, err)
	}
	old, unlock, err := to.begin(ctx, x.Name)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := x.mayReplace(old, from, to, oldKey); err != nil {
		return nil, err
	}
	for _, release := range x.Releases {
		for _, item := range x.items(release) {
			if err := send(ctx, from, to, item, sent); err != nil {
				return nil, fmt.Errorf("publish %s: %w", item.File(), err)
			}
		}
	}
	// A registry cannot be locked, so look again for what others published meanwhile.
	if now, err := to.Index(ctx); err == nil {
		if err := x.mayReplace(now, from, to, oldKey); err != nil {
			return nil, err
		}
	}
	if err := to.retry(ctx, func(ctx context.Context) error { return w.putIndex(ctx, x, old) }); err != nil {
		return nil, fmt.Errorf("publish the index: %w", err)
	}
	return x, nil
}

func (x *Index) mayReplace(old *Index, from, to *Repository, oldKey string) error {
	if err := old.checkUnderstood(); err != nil {
		return fmt.Errorf("%s: %w", to.Address, err)
	}
	if err := x.extends(old); err != nil {
		return fmt.Errorf("%s does not continue what %s holds: %w\nwhat is published never changes: fetch it with `pluginart publish %[2]s FOLDER`, and package a new version into that", from.Address, to.Address, err)
	}
	if old.Signed() && x.signer() == "" {
		return fmt.Errorf("%s is signed and %s is not; package with --sign", to.Address, from.Address)
	}
	if err := old.checkSuccessor(x.signer(), oldKey); err != nil {
		return fmt.Errorf("%s: %w", to.Address, err)
	}
	return nil
}

func send(ctx context.Context, from, to *Repository, item Item, sent func(Item)) error {
	w, there := to.store.(writable), false
	err := to.retry(ctx, func(ctx context.Context) (err error) {
		there, err = w.has(ctx, item)
		return err
	})
	if there || err != nil {
		return err
	}
	archive, err := os.CreateTemp("", "pluginart-")
	if err != nil {
		return err
	}
	defer func() { _, _ = archive.Close(), os.Remove(archive.Name()) }()
	if err := from.Download(ctx, item, archive, nil); err != nil {
		return err
	}
	if err := to.retry(ctx, func(ctx context.Context) error { return w.putArchive(ctx, item, archive) }); err != nil {
		return err
	}
	sent(item)
	return nil
}
