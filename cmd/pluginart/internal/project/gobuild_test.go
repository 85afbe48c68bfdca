package project

import (
	"strings"
	"testing"
)

func TestAGoBuildForWindowsGetsItsExtension(t *testing.T) {
	for command, want := range map[string]string{
		"go build -o bin/hello ./plugin":            "go build -o bin/hello.exe ./plugin",
		"go.exe build -trimpath -o=bin/my.plugin .": "go.exe build -trimpath -o=bin/my.plugin.exe .",
		"go build -o bin/hello.EXE ./plugin":        "",
		"go build -o bin/ ./plugin":                 "",
		"go build -o . ./plugin":                    "",
		"go build -buildmode c-shared -o x.dll":     "",
		"go build ./plugin":                         "",
		"go build -o":                               "",
		"cc build -o bin/hello":                     "",
	} {
		if want == "" {
			want = command
		}
		if got := strings.Join(withExe(t.TempDir(), strings.Fields(command)), " "); got != want {
			t.Errorf("%s became %s", command, got)
		}
	}
}
