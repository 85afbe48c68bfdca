package gen

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

const marked = "// " + marker + "\n"

func mustWrite(t *testing.T, p *Plan) []Change {
	t.Helper()
	changes, err := p.Write()
	if err != nil {
		t.Fatal(err)
	}
	return changes
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func put(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAnUnchangedFileIsNotTouchedWhateverItsLineEnds(t *testing.T) {
	dir := t.TempDir()
	path := put(t, dir, "a.go", "// "+marker+"\r\npackage a\r\n")
	past := time.Unix(1e9, 0)
	if err := os.Chtimes(path, past, past); err != nil {
		t.Fatal(err)
	}
	var p Plan
	p.addAll(dir, map[string][]byte{"a.go": []byte(marked + "package a\n")})
	changes := mustWrite(t, &p)
	if info, err := os.Stat(path); err != nil || len(changes) > 0 || !info.ModTime().Equal(past) {
		t.Errorf("changes %v, stat error %v", changes, err)
	}
}

func TestAFailureMidwayPutsEverythingBack(t *testing.T) {
	dir := t.TempDir()
	err := apply([]Change{
		{Path: put(t, dir, "changed", "old"), Old: []byte("old"), New: []byte("new")},
		{Path: put(t, dir, "removed", "old"), Old: []byte("old")},
		{Path: filepath.Join(dir, "new", "deep", "file"), New: []byte("new")},
		{Path: filepath.Join(dir, "vanished"), Old: []byte("old")},
	})
	entries, _ := os.ReadDir(dir)
	if err == nil || len(entries) != 2 || read(t, dir, "changed") != "old" || read(t, dir, "removed") != "old" {
		t.Errorf("error %v, left %v", err, entries)
	}
}

func TestAFileStillWantedUnderAnotherNameIsNotStale(t *testing.T) {
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(dir, link); err != nil {
		t.Skip(err)
	}
	p := Plan{recorded: record{put(t, dir, "a.go", marked): ""}}
	p.addAll(link, map[string][]byte{"a.go": []byte(marked)})
	if changes := mustWrite(t, &p); len(changes) > 0 {
		t.Errorf("changes: %v", changes)
	}
}

func FuzzADamagedRecordNeverCondemnsAUsersFile(f *testing.F) {
	f.Add(recordHeader + "mine.go\n")
	f.Add("<<<<<<< HEAD\nmine.go\tsha256:00\n=======\n.\n..\n")
	f.Fuzz(func(t *testing.T, text string) {
		dir := t.TempDir()
		mine := put(t, dir, "mine.go", "package mine // "+marker)
		recorded, err := readRecord(put(t, dir, "pluginart.generated", text))
		if err != nil {
			return
		}
		p := Plan{recorded: recorded}
		if p.owns(mine, []byte(read(t, dir, "mine.go"))) {
			t.Error("the user's file counts as generated")
		}
	})
}
