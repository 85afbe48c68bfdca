package textfile

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

func encode(t *testing.T, order binary.ByteOrder, units any) string {
	t.Helper()
	data, err := binary.Append(nil, order, units)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryFormGivesTheSameText(t *testing.T) {
	const clean = "a = \"é😀\"\nb\n"
	windows := []rune("\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n"))
	forms := []string{clean, string(windows), strings.ReplaceAll(clean, "\n", "\r")}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		forms = append(forms, encode(t, order, windows), encode(t, order, utf16.Encode(windows)), encode(t, order, utf16.Encode(windows[1:])))
	}
	for _, form := range forms {
		if got, err := Decode([]byte(form)); err != nil || got != clean {
			t.Errorf("Decode(%q) = %q, %v", form, got, err)
		}
	}
}

func TestLegacyBytesAreNotGuessedAt(t *testing.T) {
	if got, err := Decode([]byte("caf\xe9\r\n")); err != nil || got != "caf\xe9\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDamagedWideTextIsRefused(t *testing.T) {
	for _, form := range []string{"\xff\xfea\x00b", "\xff\xfe\x00\xd8a\x00", "\x00\x00\xfe\xff\xff\xff\xff\xff"} {
		if got, err := Decode([]byte(form)); err == nil {
			t.Errorf("Decode(%q) = %q", form, got)
		}
	}
}

func TestReadStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.txt")
	if err := os.WriteFile(path, []byte("ab\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 4); err != nil || got != "ab\n" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), "a.txt is larger than the limit of 3 bytes") {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := Decode(data); strings.Contains(text, "\r") || strings.HasPrefix(text, "\uFEFF") {
			t.Errorf("got %q", text)
		}
	})
}
