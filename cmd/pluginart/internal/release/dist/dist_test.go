package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestArchivesKeepTheModeAndNotTheTime(t *testing.T) {
	files := []file{{"pluginart", 0o755, []byte("program")}}
	check := func(info fs.FileInfo, contents io.Reader) {
		t.Helper()
		data := must(io.ReadAll(contents))
		if info.Name() != "pluginart" || info.Mode() != 0o755 || !info.ModTime().Equal(modified) || string(data) != "program" {
			t.Errorf("got %s, holding %q", fs.FormatFileInfo(info), data)
		}
	}
	tarred := tar.NewReader(must(gzip.NewReader(bytes.NewReader(must(packTar(files))))))
	check(must(tarred.Next()).FileInfo(), tarred)
	zipped := must(packZip(files))
	entry := must(zip.NewReader(bytes.NewReader(zipped), int64(len(zipped)))).File[0]
	check(entry.FileInfo(), must(entry.Open()))
}

func TestBadArgumentsWriteNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "dist")
	for release, platform := range map[string]string{"1.0.0": "linux/amd64", "": "linux/amd64", "v1.0.0": "linux"} {
		if run(dir, release, []string{platform}) == nil {
			t.Errorf("%q for %q was accepted", release, platform)
		}
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the folder was made")
	}
}
