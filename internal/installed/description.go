package installed

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"unicode"
)

const (
	// DescriptionFile is the name of a package's description, in its top folder.
	DescriptionFile = "pluginart-package.json"
	// DescriptionFormat is the only Description.Format that is read.
	DescriptionFormat = "pluginart-package/1"

	maxDescriptionBytes = 64 << 20
)

// Description says what a package is, how to run it, and what each of its other files holds.
type Description struct {
	Format      string            `json:"format"`
	Name        string            `json:"name"`
	Version     string            `json:"version"`
	Program     string            `json:"program"` // one of Files
	Args        []string          `json:"args,omitempty"`
	Interpreter *Interpreter      `json:"interpreter,omitempty"`
	Rights      Rights            `json:"rights"`
	Services    []Service         `json:"services"`
	Contracts   map[string]string `json:"contracts"` // descriptors by hash
	Files       map[string]string `json:"files"`     // digests by path
}

// Digest returns the SHA-256 of data in hex.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func parseDescription(data []byte) (*Description, error) {
	d := new(Description)
	err := json.Unmarshal(data, d)
	switch {
	case d.Format != DescriptionFormat && (err == nil || d.Format != ""):
		return nil, fmt.Errorf("%s has the format %.80q, and this pluginart reads %q: upgrade pluginart", DescriptionFile, d.Format, DescriptionFormat)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", DescriptionFile, err)
	case d.Files[d.Program] == "":
		return nil, fmt.Errorf("%s: the program %.80q is not one of the package's files", DescriptionFile, d.Program)
	}
	return d, nil
}

// CheckPath fails unless a file's name stays in the package's folder on every system.
func CheckPath(name string) error {
	_, err := filepath.Localize(name)
	switch {
	case !fs.ValidPath(name) || name == "." || strings.ContainsAny(name, `\:`):
		return errors.New("its name does not stay inside the package's folder")
	case err != nil || len(name) > 1024 || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("its name is not one that a file can have everywhere")
	}
	return nil
}
