package launch

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/pluginart/pluginart/runtime/host/internal/registry"
)

// Locate returns the file that would be run, or why there is none.
func (b *Binary) Locate() (string, error) {
	path, err := exec.LookPath(b.Path)
	switch {
	case err == nil:
		return path, nil
	case filepath.Base(b.Path) == b.Path:
		return "", fmt.Errorf("%w; for a file beside the manifest, write ./%s", err, b.Path)
	}
	info, statErr := os.Stat(b.Path)
	switch {
	case errors.Is(statErr, fs.ErrNotExist):
		return "", fmt.Errorf("%s: %w; build it (`pluginart build`) or correct the path", b.Path, fs.ErrNotExist)
	case statErr != nil:
		return "", statErr
	case info.IsDir():
		return "", fmt.Errorf("%s is a folder, not a program", b.Path)
	case info.Mode()&0o111 == 0:
		return "", fmt.Errorf("%s is not executable (mode %s); run chmod +x on it", b.Path, info.Mode())
	}
	return "", fmt.Errorf("this user may not run %s (mode %s), or its file system is mounted noexec: %w", b.Path, info.Mode(), errors.Unwrap(err))
}

// Program returns a text that changes when the program does, or "" if it is missing.
func (b *Binary) Program() string {
	path, err := exec.LookPath(b.Path)
	if err != nil {
		return ""
	}
	fingerprint, _ := registry.Fingerprint(registry.Program{Path: path, Args: b.Args, Env: b.Env, Dir: b.Dir})
	return fingerprint
}

// checkPin returns the file that has the pinned digest, or nil if there is no pin.
func checkPin(path, want string) (fs.FileInfo, error) {
	if want == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("check the sha256: %w", err)
	}
	defer closeAll(file)
	info, err := file.Stat()
	digest := sha256.New()
	if err == nil {
		_, err = io.Copy(digest, file)
	}
	if err != nil {
		return nil, fmt.Errorf("check the sha256: %w", err)
	}
	if got := hex.EncodeToString(digest.Sum(nil)); got != want {
		return nil, fmt.Errorf("%s has sha256 %s, but %s is pinned; restore the program or change sha256", path, got, want)
	}
	return info, nil
}

func unchanged(path string, before fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(before, now) && before.Size() == now.Size() && before.ModTime().Equal(now.ModTime())
}
