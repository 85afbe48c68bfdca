// Package installed knows what a package is once it has arrived: its entry in the
// lock, its description, and whether its files are still as they were. It uses no
// network, so that every host can link it. docs/packages.md specifies the formats.
package installed

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"unicode"

	"github.com/pluginart/pluginart/internal/manifest"
)

const (
	// Here is this machine's platform.
	Here = runtime.GOOS + "/" + runtime.GOARCH
	// Anywhere is the platform of a package that needs only an interpreter.
	Anywhere = "any"
)

// These bound a package.
const (
	MaxArchiveBytes  = 2 << 30
	MaxUnpackedBytes = 8 << 30
	MaxFiles         = 100_000

	maxRights = 100
)

// Release is one version of a package, as an index and a lock have it.
type Release struct {
	Version  string             `json:"version" toml:"version"`
	Services []Service          `json:"services" toml:"-"`
	Rights   Rights             `json:"rights" toml:"rights"`
	Archives map[string]Archive `json:"archives" toml:"archives"` // by platform
}

// Service is one that a package serves.
type Service struct {
	Name         string `json:"name"`
	ContractHash string `json:"contract_hash"`
}

// Rights is what a package asks for, under the names of the manifest's keys.
type Rights struct {
	Read         []string `json:"read,omitempty" toml:"read"`
	Write        []string `json:"write,omitempty" toml:"write"`
	Network      bool     `json:"network,omitempty" toml:"network"`
	Subprocesses bool     `json:"subprocesses,omitempty" toml:"subprocesses"`
	Services     []string `json:"services,omitempty" toml:"services"`
	PassEnv      []string `json:"pass_env,omitempty" toml:"pass_env"`
}

func (r Rights) all() []manifest.Key {
	return []manifest.Key{
		{Name: "read", Value: r.Read}, {Name: "write", Value: r.Write},
		{Name: "network", Value: r.Network}, {Name: "subprocesses", Value: r.Subprocesses},
		{Name: "services", Value: r.Services}, {Name: "pass_env", Value: r.PassEnv},
	}
}

// Keys returns the rights that are asked for, as keys to write.
func (r Rights) Keys() []manifest.Key {
	return slices.DeleteFunc(r.all(), func(key manifest.Key) bool {
		list, isList := key.Value.([]string)
		return key.Value == false || isList && len(list) == 0
	})
}

// Equal reports whether two ask for the same, in the same order.
func (r Rights) Equal(other Rights) bool {
	return manifest.Literal(r.Keys()) == manifest.Literal(other.Keys())
}

// Archive identifies the package of one platform.
type Archive struct {
	Size              int64  `json:"size" toml:"size"`
	SHA256            string `json:"sha256" toml:"sha256"`
	UnpackedSize      int64  `json:"unpacked_size" toml:"unpacked_size"`
	DescriptionSHA256 string `json:"description_sha256" toml:"description_sha256"`
}

var (
	versionPattern  = regexp.MustCompile(`^(0|[1-9]\d{0,8})(\.(0|[1-9]\d{0,8})){2}(-` + preRelease + `(\.` + preRelease + `)*)?$`)
	platformPattern = regexp.MustCompile(`^(any|[a-z0-9]{1,16}/[a-z0-9]{1,16})$`)
	digestPattern   = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

const preRelease = `(0|[1-9]\d*|\d*[A-Za-z-][0-9A-Za-z-]*)`

// CheckVersion fails unless a release may have the version.
func CheckVersion(version string) error {
	if len(version) > 64 || !versionPattern.MatchString(version) {
		return fmt.Errorf("%.80q is not a version such as 1.2.0 or 2.0.0-rc.1", version)
	}
	return nil
}

// CheckPlatform fails unless this pluginart can name the file of a platform's archive.
// A release may have others, which no machine of ours takes.
func CheckPlatform(platform string) error {
	if !platformPattern.MatchString(platform) {
		return fmt.Errorf("%.80q is not a platform such as linux/arm64", platform)
	}
	return nil
}

// Within reports whether a manifest's version key allows a version. A pre-release
// is allowed only by its full name.
func Within(version, wanted string) bool {
	return version == wanted || !strings.Contains(version, "-") && (wanted == "" || strings.HasPrefix(version, wanted+"."))
}

// ParseRelease reads a release of an index. With an error, it still has any version that could be read.
func ParseRelease(data []byte) (*Release, error) {
	r := new(Release)
	var named struct{ Rights map[string]json.RawMessage }
	if err := cmp.Or(json.Unmarshal(data, r), json.Unmarshal(data, &named)); err != nil {
		return r, fmt.Errorf("version %.64q: %w", r.Version, err)
	}
	if err := r.Check(); err != nil {
		return r, err
	}
	for _, name := range slices.Sorted(maps.Keys(named.Rights)) {
		if !slices.ContainsFunc(r.Rights.all(), func(key manifest.Key) bool { return key.Name == name }) {
			return r, fmt.Errorf("version %s asks for the unknown right %.80q", r.Version, name)
		}
	}
	return r, nil
}

// Check fails unless the release is fit to be shown to a user and to name folders.
func (r *Release) Check() error {
	if err := CheckVersion(r.Version); err != nil {
		return err
	}
	if len(r.Archives) == 0 {
		return fmt.Errorf("version %s has no archive", r.Version)
	}
	for _, platform := range r.Platforms() {
		switch a := r.Archives[platform]; {
		case !digestPattern.MatchString(a.SHA256) || !digestPattern.MatchString(a.DescriptionSHA256):
			return fmt.Errorf("version %s for %.80q: a digest is not 64 lower-case hex digits", r.Version, platform)
		case a.Size <= 0 || a.UnpackedSize <= 0:
			return fmt.Errorf("version %s for %.80q: a size is missing", r.Version, platform)
		}
	}
	texts := slices.Concat(r.Rights.Read, r.Rights.Write, r.Rights.Services, r.Rights.PassEnv)
	if len(texts) > maxRights {
		return fmt.Errorf("version %s asks for more than %d rights", r.Version, maxRights)
	}
	for _, s := range r.Services {
		texts = append(texts, s.Name, s.ContractHash)
	}
	for _, text := range append(texts, r.Platforms()...) {
		if text == "" || len(text) > 256 || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
			return fmt.Errorf("version %s: %.80q is not printable text of 1 to 256 bytes", r.Version, text)
		}
	}
	return nil
}

// Platforms returns those that the release has an archive for, in order.
func (r *Release) Platforms() []string { return slices.Sorted(maps.Keys(r.Archives)) }

// PlatformHere returns the platform whose archive this machine uses.
func (r *Release) PlatformHere() (string, error) {
	for _, platform := range []string{Here, Anywhere} {
		if _, ok := r.Archives[platform]; ok {
			return platform, nil
		}
	}
	return "", fmt.Errorf("version %s is packaged for %s, and this machine is %s", r.Version, strings.Join(r.Platforms(), ", "), Here)
}

// Extends fails unless the release is the earlier one, perhaps with more platforms.
func (r *Release) Extends(earlier *Release) error {
	for _, platform := range earlier.Platforms() {
		if now, ok := r.Archives[platform]; !ok {
			return fmt.Errorf("version %s has no archive for %s", r.Version, platform)
		} else if before := earlier.Archives[platform]; now != before {
			return fmt.Errorf("version %s for %s has sha256 %s, not %s", r.Version, platform, now.SHA256, before.SHA256)
		}
	}
	if _, anywhere := earlier.Archives[Anywhere]; anywhere && len(r.Archives) > len(earlier.Archives) {
		return fmt.Errorf("version %s is for any platform, and a further archive would take that one's place", r.Version)
	}
	if !r.Rights.Equal(earlier.Rights) {
		return fmt.Errorf("version %s asks for other rights", r.Version)
	}
	return nil
}
