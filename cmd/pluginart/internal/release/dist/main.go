// Command dist builds the release archives and their checksums. `make dist` runs it.
//
// The same source, version and Go toolchain give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/mod/semver"

	"github.com/pluginart/pluginart/internal/version"
)

// fixedEnv overrides the settings of the user that would change a program's bytes.
var fixedEnv = []string{"CGO_ENABLED=0", "GOFLAGS=-buildvcs=false", "GOWORK=off", "GOAMD64=v1", "GOARM64=v8.0", "GOFIPS140=off"}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 4 {
		log.Fatal("usage: dist FOLDER VERSION OS/ARCH...")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		log.Fatal("dist: ", err)
	}
}

// run writes nothing unless every platform builds.
func run(dir, release string, platforms []string) error {
	if semver.Canonical(release) != release || release == "" {
		return fmt.Errorf("%q is not a version such as v1.2.3", release)
	}
	var files []file
	var sums []byte
	for _, platform := range platforms {
		archive, err := buildArchive(release, platform)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		files = append(files, archive)
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive.data), archive.name)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, f := range append(files, file{"SHA256SUMS", 0o644, sums}) {
		if err := os.WriteFile(filepath.Join(dir, f.name), f.data, f.mode); err != nil {
			return err
		}
	}
	_, err := os.Stdout.Write(sums)
	return err
}

func buildArchive(release, platform string) (file, error) {
	goos, goarch, _ := strings.Cut(platform, "/")
	if goos == "" || goarch == "" {
		return file{}, errors.New("expected OS/ARCH, as in linux/amd64")
	}
	program, err := build(release, goos, goarch)
	if err != nil {
		return file{}, err
	}
	license, err := os.ReadFile("LICENSE")
	if err != nil {
		return file{}, err
	}
	others, err := notices(goos, goarch)
	if err != nil {
		return file{}, err
	}
	name, extension, pack := "pluginart", ".tar.gz", packTar
	if goos == "windows" {
		name, extension, pack = "pluginart.exe", ".zip", packZip
	}
	data, err := pack([]file{{"LICENSE", 0o644, license}, {"THIRD_PARTY_LICENSES", 0o644, others}, {name, 0o755, program}})
	return file{fmt.Sprintf("pluginart_%s_%s_%s%s", release, goos, goarch, extension), 0o644, data}, err
}

func build(release, goos, goarch string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "pluginart-dist-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	program := filepath.Join(dir, "pluginart")
	ldflags := fmt.Sprintf("-ldflags=-s -w -buildid= -X %s/internal/version.release=%s", version.Module, release)
	if _, err := runGo(goos, goarch, "build", "-trimpath", ldflags, "-o", program, "./cmd/pluginart"); err != nil {
		return nil, err
	}
	return os.ReadFile(program)
}

func runGo(goos, goarch string, args ...string) ([]byte, error) {
	cmd := exec.Command("go", args...)
	cmd.Env = append(append(os.Environ(), fixedEnv...), "GOOS="+goos, "GOARCH="+goarch)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s: %w", args[0], err)
	}
	return out, nil
}
