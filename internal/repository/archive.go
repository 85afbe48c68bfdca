package repository

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/installed"
)

// Pack adds to dir its description, with the digests of its files, and writes it all as
// an archive. The same files give the same bytes, whatever their times and owners.
func Pack(dir string, d installed.Description, archive string) (a installed.Archive, err error) {
	d.Format = installed.DescriptionFormat
	if d.Files, err = digestFiles(dir); err != nil {
		return a, err
	}
	description := marshal(d)
	if err := os.WriteFile(filepath.Join(dir, installed.DescriptionFile), description, 0o644); err != nil {
		return a, err
	}
	out, err := os.Create(archive)
	if err != nil {
		return a, err
	}
	zipped := gzip.NewWriter(out)
	w := tar.NewWriter(zipped)
	for _, name := range append([]string{installed.DescriptionFile}, slices.Sorted(maps.Keys(d.Files))...) {
		size, err := addFile(w, dir, name, name == d.Program && d.Interpreter == nil)
		if err != nil {
			return a, errors.Join(err, out.Close())
		}
		a.UnpackedSize += size
	}
	if err := errors.Join(w.Close(), zipped.Close(), out.Close()); err != nil {
		return a, err
	}
	a.DescriptionSHA256 = installed.Digest(description)
	if a.SHA256, a.Size, err = digestFile(archive); err != nil {
		return a, err
	}
	return a, checkSizes(a)
}

func marshal(value any) []byte {
	data, _ := json.MarshalIndent(value, "", "  ") // Ours hold only strings, numbers and bools.
	return append(data, '\n')
}

func checkSizes(a installed.Archive) error {
	if a.Size > installed.MaxArchiveBytes || a.UnpackedSize > installed.MaxUnpackedBytes {
		return fmt.Errorf("the package has %d bytes, and %d unpacked; the limits are %d GiB and %d GiB",
			a.Size, a.UnpackedSize, installed.MaxArchiveBytes>>30, installed.MaxUnpackedBytes>>30)
	}
	return nil
}

func digestFiles(dir string) (map[string]string, error) {
	files := map[string]string{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		if err := installed.CheckPath(name); err != nil {
			return fmt.Errorf("cannot package %q: %w", name, err)
		}
		if len(files)+1 >= installed.MaxFiles {
			return fmt.Errorf("a package has at most %d files", installed.MaxFiles)
		}
		files[name], _, err = digestFile(filepath.Join(dir, name))
		return err
	})
	return files, err
}

func digestFile(path string) (string, int64, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", 0, err
	}
	digest := sha256.New()
	size, err := io.Copy(digest, f)
	return hex.EncodeToString(digest.Sum(nil)), size, errors.Join(err, f.Close())
}

func addFile(w *tar.Writer, dir, name string, isProgram bool) (int64, error) {
	f, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return 0, err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	header := &tar.Header{Name: name, Size: info.Size(), Mode: 0o644, ModTime: time.Unix(0, 0), Format: tar.FormatPAX}
	if isProgram || info.Mode()&0o100 != 0 {
		header.Mode = 0o755
	}
	if err := w.WriteHeader(header); err != nil {
		return 0, err
	}
	return io.Copy(w, f)
}

// Unpack writes the files of an archive, of at most limit bytes in all, into the
// empty folder dir. It makes nothing but plain files and their folders.
func Unpack(ctx context.Context, archive io.Reader, dir string, limit int64) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	unzipped, err := gzip.NewReader(archive)
	if err != nil {
		return fmt.Errorf("the archive is not in gzip's format: %w", err)
	}
	const perEntry = 4 << 10 // for headers and padding
	r := tar.NewReader(io.LimitReader(unzipped, limit+installed.MaxFiles*perEntry))
	for count, left := 1, limit; ctx.Err() == nil; count++ {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, tar.ErrInsecurePath) {
			return fmt.Errorf("the archive is damaged: %w", err)
		}
		name := strings.TrimPrefix(header.Name, "./")
		switch err = installed.CheckPath(name); {
		case count > installed.MaxFiles:
			return fmt.Errorf("the archive has more than %d entries", installed.MaxFiles)
		case header.Typeflag == tar.TypeDir:
			continue
		case err != nil:
		case header.Typeflag != tar.TypeReg:
			err = errors.New("it is a link or a special file, and a package holds only plain files")
		case header.Size > left:
			err = fmt.Errorf("it takes the package past its stated size of %d bytes", limit)
		default:
			left -= header.Size
			err = extract(root, name, header.Mode&0o100 != 0, r)
		}
		if err != nil {
			return fmt.Errorf("unpack %.200q: %w", header.Name, err)
		}
	}
	return ctx.Err()
}

func extract(root *os.Root, name string, executable bool, r io.Reader) error {
	if err := root.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	mode := fs.FileMode(0o644)
	if executable {
		mode = 0o755
	}
	f, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if _, err = io.Copy(f, r); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
