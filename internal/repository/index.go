// Package repository reads and writes the places that packages are kept in: a
// folder, a static site or an OCI registry. docs/packages.md specifies the formats.
package repository

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/mod/semver"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
)

const (
	indexFile     = "index.json"
	signatureFile = "index.json.minisig"
	indexFormat   = "pluginart-index/1"

	maxIndexBytes     = 16 << 20
	maxSignatureBytes = 16 << 10
)

// Index lists the releases of one package. Its format and name are signed with
// them, so that the signature can pass for no other file or package.
type Index struct {
	Format   string               `json:"format"`
	Name     string               `json:"name"`
	Releases []*installed.Release `json:"releases"` // oldest first

	data, signature []byte // as they were read; no signature is nil

	// unread has, by version, why a release cannot be used. That spoils no other release.
	unread map[string]error
}

func parseIndex(data, signature []byte) (*Index, error) {
	var file struct {
		Format, Name string
		Releases     []json.RawMessage
	}
	err := json.Unmarshal(data, &file)
	switch {
	case file.Format != indexFormat && strings.HasPrefix(file.Format, "pluginart-index/"):
		return nil, fmt.Errorf("it has the format %.40q, and this pluginart reads %q: upgrade pluginart", file.Format, indexFormat)
	case err != nil:
		return nil, fmt.Errorf("it is not an index of pluginart's: %w", err)
	case file.Format != indexFormat:
		return nil, fmt.Errorf("it is not an index of pluginart's: it lacks the format %q", indexFormat)
	case manifest.CheckName(file.Name) != nil:
		return nil, fmt.Errorf("%.80q is not the name of a package", file.Name)
	}
	x := &Index{Format: file.Format, Name: file.Name, data: data, signature: signature, unread: map[string]error{}}
	for _, text := range file.Releases {
		r, err := installed.ParseRelease(text)
		if err != nil {
			r, x.unread[r.Version] = &installed.Release{Version: r.Version}, err
		}
		if installed.CheckVersion(r.Version) == nil { // Any other has no place in the order.
			x.Releases = append(x.Releases, r)
		}
	}
	x.sort()
	for i, r := range x.Releases {
		if i > 0 && r.Version == x.Releases[i-1].Version {
			return nil, fmt.Errorf("it lists version %s twice", r.Version)
		}
	}
	return x, nil
}

// checkUnderstood fails if the index has anything that a later pluginart put there. Writing
// it again or replacing it could drop that, and a copy could lack files that it names.
func (x *Index) checkUnderstood() (err error) {
	if x.data == nil {
		return nil
	}
	if len(x.unread) > 0 {
		err = x.unread[slices.Min(slices.Collect(maps.Keys(x.unread)))]
	}
	for _, r := range x.Releases {
		for _, platform := range r.Platforms() {
			err = cmp.Or(err, installed.CheckPlatform(platform))
		}
	}
	strict := json.NewDecoder(bytes.NewReader(x.data))
	strict.DisallowUnknownFields()
	if err = cmp.Or(err, strict.Decode(new(Index))); err != nil {
		return fmt.Errorf("its index has more than this pluginart understands (%w): upgrade pluginart", err)
	}
	return nil
}

// Compare orders two versions as Semantic Versioning does.
func Compare(a, b string) int { return semver.Compare("v"+a, "v"+b) }

func (x *Index) sort() {
	slices.SortFunc(x.Releases, func(a, b *installed.Release) int { return Compare(a.Version, b.Version) })
}

// Signed reports whether the index came with a signature, good or not.
func (x *Index) Signed() bool { return x.signature != nil }

// Release returns that version, or nil.
func (x *Index) Release(version string) *installed.Release {
	for _, r := range x.Releases {
		if r.Version == version {
			return r
		}
	}
	return nil
}

// Newest returns the newest release that a manifest's version key allows. If that one
// cannot be read, it fails: an older one in its place would pass for the newest.
func (x *Index) Newest(wanted string) (*installed.Release, error) {
	var versions []string
	for _, r := range slices.Backward(x.Releases) {
		if !installed.Within(r.Version, wanted) {
			versions = append(versions, r.Version)
		} else if err := x.unread[r.Version]; err != nil {
			return nil, fmt.Errorf("this pluginart cannot use a release of %s: %w; upgrade pluginart, or ask for another version", x.Name, err)
		} else {
			return r, nil
		}
	}
	has := strings.Join(versions[:min(len(versions), 10)], ", ")
	switch {
	case len(versions) == 0 && len(x.unread) > 0:
		return nil, fmt.Errorf("%s has no release whose version this pluginart can read: upgrade pluginart", x.Name)
	case len(versions) == 0:
		return nil, fmt.Errorf("%s has no releases", x.Name)
	case wanted == "":
		return nil, fmt.Errorf("%s has only pre-releases, which must be named in full: %s", x.Name, has)
	}
	return nil, fmt.Errorf("%s has no version %s; its newest are %s", x.Name, wanted, has)
}

// extends fails unless the index holds all of an earlier one, unchanged.
func (x *Index) extends(earlier *Index) error {
	if x.Name != earlier.Name {
		return fmt.Errorf("it is for %s, not %s", x.Name, earlier.Name)
	}
	for _, old := range earlier.Releases {
		now := x.Release(old.Version)
		if now == nil {
			return fmt.Errorf("it lacks version %s", old.Version)
		}
		if err := now.Extends(old); err != nil {
			return err
		}
	}
	return nil
}

// Item is one archive of a repository.
type Item struct {
	Name, Version, Platform string
	installed.Archive
}

// File returns the archive's name in a folder or on a site.
func (i Item) File() string {
	return fmt.Sprintf("%s-%s-%s.tar.gz", i.Name, i.Version, strings.ReplaceAll(i.Platform, "/", "-"))
}

func (x *Index) items(r *installed.Release) (items []Item) {
	for _, platform := range r.Platforms() {
		items = append(items, Item{x.Name, r.Version, platform, r.Archives[platform]})
	}
	return items
}
