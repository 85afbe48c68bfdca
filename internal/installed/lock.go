package installed

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/userfile"
)

const (
	lockVersion  = 1
	maxLockBytes = 16 << 20
)

// Pin is an entry of the lock.
type Pin struct {
	Name    string `toml:"name"`
	Package string `toml:"package"`
	Key     string `toml:"key"` // that signed it, or empty
	Release
}

// Lock is the pins of a manifest. A name has two while an install changes both
// files, so that a host finds one that agrees with the manifest at every moment.
type Lock []Pin

// stem is a manifest's file name without its extension.
func stem(m *manifest.Manifest) string { return strings.TrimSuffix(filepath.Base(m.Path), ".toml") }

// LockPath returns where a manifest's lock is, from where its own path starts.
func LockPath(m *manifest.Manifest) string {
	dir, _ := filepath.Split(m.Path)
	return dir + stem(m) + ".lock"
}

// Store returns the folder that holds a manifest's packages.
func Store(m *manifest.Manifest) string {
	name := "installed"
	if stem(m) != "pluginart" {
		name += "-" + stem(m)
	}
	return filepath.Join(m.Dir, ".pluginart", name)
}

// Folder returns the name in the store of the pin's package for a platform.
func (p *Pin) Folder(platform string) string {
	return fmt.Sprintf("%s@%s-%.12s", p.Name, p.Version, p.Archives[platform].DescriptionSHA256)
}

// ReadLock reads a manifest's lock, which may be missing.
func ReadLock(m *manifest.Manifest) (Lock, *userfile.File, error) {
	file, err := userfile.Read(LockPath(m), maxLockBytes)
	if err != nil {
		return nil, nil, err
	}
	lock, err := parseLock(file.Text)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", LockPath(m), err)
	}
	return lock, file, nil
}

// lockContents is all that this pluginart knows of a lock.
type lockContents struct {
	Version int
	Plugins Lock
}

// CheckLockUnderstood fails if writing a lock again would drop keys that a later pluginart put in its text.
func CheckLockUnderstood(text string) error {
	keys, err := toml.Decode(text, new(lockContents))
	if unknown := keys.Undecoded(); err == nil && len(unknown) > 0 {
		return fmt.Errorf("it has the key %.80q, which this pluginart could not write back: upgrade pluginart", unknown[0].String())
	}
	return err
}

func parseLock(text string) (Lock, error) {
	const remedy = "restore the file, or delete it and run `pluginart install`"
	var head struct{ Version int } // It is read alone, since the rest may have another shape.
	if _, err := toml.Decode(text, &head); err == nil && head.Version > lockVersion {
		return nil, fmt.Errorf("this pluginart reads locks of version %d, not %d: upgrade pluginart", lockVersion, head.Version)
	}
	var file lockContents
	if _, err := toml.Decode(text, &file); err != nil {
		return nil, fmt.Errorf("%w; %s", err, remedy)
	} else if file.Version != lockVersion && text != "" {
		return nil, fmt.Errorf("the lock has no version; %s", remedy)
	}
	for _, pin := range file.Plugins {
		if manifest.CheckName(pin.Name) != nil || manifest.CheckName(pin.Package) != nil {
			return nil, fmt.Errorf("the entry %.80q has no valid name and package; %s", pin.Name, remedy)
		}
		if err := pin.Check(); err != nil {
			return nil, fmt.Errorf("%s: %w; %s", pin.Name, err, remedy)
		}
	}
	return file.Plugins, nil
}

// String returns the lock's text, which is the same on every machine.
func (l Lock) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "# Written by pluginart install. Commit it, and do not edit it.\nversion = %d\n", lockVersion)
	for _, pin := range slices.SortedStableFunc(slices.Values(l), func(a, b Pin) int { return cmp.Compare(a.Name, b.Name) }) {
		fmt.Fprintf(&b, "\n[[plugins]]\nname = %q\npackage = %q\nversion = %q\n", pin.Name, pin.Package, pin.Version)
		if pin.Key != "" {
			fmt.Fprintf(&b, "key = %s\n", manifest.Literal(pin.Key))
		}
		if keys := pin.Rights.Keys(); len(keys) > 0 {
			fmt.Fprintf(&b, "rights = %s\n", manifest.Literal(keys))
		}
		for _, platform := range pin.Platforms() {
			a := pin.Archives[platform]
			fmt.Fprintf(&b, "\n[plugins.archives.%s]\nsize = %d\nsha256 = %q\nunpacked_size = %d\ndescription_sha256 = %q\n",
				manifest.Literal(platform), a.Size, a.SHA256, a.UnpackedSize, a.DescriptionSHA256)
		}
	}
	return b.String()
}

// Named returns the first pin of that name, or nil.
func (l Lock) Named(name string) *Pin {
	if i := slices.IndexFunc(l, func(pin Pin) bool { return pin.Name == name }); i >= 0 {
		return &l[i]
	}
	return nil
}

// Find returns the first pin that agrees with a manifest's entry, or why none does.
func (l Lock) Find(p *manifest.Plugin) (*Pin, error) {
	err := fmt.Errorf("the lock has no entry for %s", p.Name)
	for i, pin := range l {
		switch {
		case pin.Name != p.Name:
		case pin.Package != p.Package:
			err = fmt.Errorf("the manifest asks for the package %s, but the lock has %s", p.Package, pin.Package)
		case pin.Key != p.Key:
			err = fmt.Errorf("the manifest has another key for %s than the lock", p.Name)
		// With no version in the manifest, a pre-release is there because it was once asked for.
		case !Within(pin.Version, p.Version) && p.Version != "":
			err = fmt.Errorf("the manifest asks for version %s of %s, but the lock has %s", p.Version, p.Name, pin.Version)
		default:
			return &l[i], nil
		}
	}
	return nil, err
}

// With returns the lock with pins in place of those named name.
func (l Lock) With(name string, pins ...Pin) Lock {
	return append(slices.DeleteFunc(slices.Clone(l), func(pin Pin) bool { return pin.Name == name }), pins...)
}
