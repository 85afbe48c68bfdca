// Package repository reads and writes the places that packages are kept in: a
// folder, a static site or an OCI registry. docs/packages.md specifies the formats.
package repository

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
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
}

func parseIndex(data, signature []byte) (*Index, error) {
	x := &Index{data: data, signature: signature}
	err := json.Unmarshal(data, x)
	switch {
	case x.Format != indexFormat && strings.HasPrefix(x.Format, "pluginart-index/"):
		return nil, fmt.Errorf("it has the format %.40q, and this pluginart reads %q: upgrade pluginart", x.Format, indexFormat)
	case err != nil:
		return nil, fmt.Errorf("it is not an index of pluginart's: %w", err)
	case x.Format != indexFormat:
		return nil, fmt.Errorf("it is not an index of pluginart's: it lacks the format %q", indexFormat)
	case manifest.CheckName(x.Name) != nil:
		return nil, fmt.Errorf("%.80q is not the name of a package", x.Name)
	case slices.Contains(x.Releases, nil):
		return nil, errors.New("a release is null")
	}
	x.sort()
	for i, r := range x.Releases {
		if err := r.Check(); err != nil {
			return nil, err
		}
		if i > 0 && r.Version == x.Releases[i-1].Version {
			return nil, fmt.Errorf("it lists version %s twice", r.Version)
		}
	}
	return x, nil
}

// checkUnderstood fails if writing the index again would drop members that a later pluginart put there.
func (x *Index) checkUnderstood() error {
	strict := json.NewDecoder(bytes.NewReader(x.data))
	strict.DisallowUnknownFields()
	if err := strict.Decode(new(Index)); err != nil && x.data != nil {
		return fmt.Errorf("its index has more than this pluginart could write back (%w): upgrade pluginart", err)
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

// Newest returns the newest release that a manifest's version key allows.
func (x *Index) Newest(wanted string) (*installed.Release, error) {
	var versions []string
	for _, r := range slices.Backward(x.Releases) {
		if installed.Within(r.Version, wanted) {
			return r, nil
		}
		versions = append(versions, r.Version)
	}
	has := strings.Join(versions[:min(len(versions), 10)], ", ")
	switch {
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
