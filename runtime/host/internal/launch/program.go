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
	"runtime"
	"strings"

	"github.com/pluginart/pluginart/runtime/host/internal/registry"
)

// Locate returns the file that would be run, or why there is none.
func (b *Binary) Locate() (string, error) {
	path, err := lookPath(b.Path)
	switch {
	case err == nil:
		return path, nil
	case filepath.Base(b.Path) == b.Path:
		return "", Permanent(fmt.Errorf("%w; for a file beside the manifest, write ./%s", err, b.Path))
	}
	info, statErr := os.Stat(b.Path)
	switch {
	case errors.Is(statErr, fs.ErrNotExist):
		return "", fmt.Errorf("%s: %w; build it (`pluginart build`) or correct the path", b.Path, fs.ErrNotExist)
	case statErr != nil:
		return "", statErr
	case info.IsDir():
		return "", Permanent(fmt.Errorf("%s is a folder, not a program", b.Path))
	case runtime.GOOS == "windows":
		return "", Permanent(fmt.Errorf("%s is not a program for Windows, and there is no %[1]s.exe or .cmd; build it (`pluginart build`) or correct the path", b.Path))
	case info.Mode()&0o111 == 0:
		return "", Permanent(fmt.Errorf("%s is not executable (mode %s); run chmod +x on it", b.Path, info.Mode()))
	}
	return "", fmt.Errorf("this user may not run %s (mode %s), or its file system is mounted noexec: %w", b.Path, info.Mode(), errors.Unwrap(err))
}

// lookPath is exec.LookPath, which on Windows adds .exe and the like. There it also finds
// a program with no extension, as `go build -o bin/hello` makes on every system.
func lookPath(name string) (string, error) {
	path, err := exec.LookPath(name)
	if runtime.GOOS == "windows" && (name == "python3" || name == "python") {
		// Installers offer different names, and the Store's stand-in, which runs nothing, has them too.
		for _, other := range []string{name, "python", "py"} {
			if found, err := exec.LookPath(other); err == nil && !strings.Contains(found, `\WindowsApps\`) {
				return found, nil
			}
		}
	}
	if runtime.GOOS != "windows" || filepath.Ext(name) != "" || filepath.Base(name) == name || !strings.HasPrefix(platform(name), "Windows") {
		return path, err
	}
	if err == nil && !newer(name, path) {
		return path, nil
	}
	return name + ".", nil // The dot says that the name is whole.
}

func newer(path, than string) bool {
	a, errA := os.Stat(path)
	b, errB := os.Stat(than)
	return errA == nil && errB == nil && a.ModTime().After(b.ModTime())
}

// Program returns a text that changes when the program does, or "" if it is missing.
func (b *Binary) Program() string {
	path, err := lookPath(b.Path)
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
		return nil, Permanent(fmt.Errorf("%s has sha256 %s, but %s is pinned; restore the program or change sha256", path, got, want))
	}
	return info, nil
}

func unchanged(path string, before fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(before, now) && before.Size() == now.Size() && before.ModTime().Equal(now.ModTime())
}
