package release

import (
	"strings"
	"testing"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/release/manual"
	"github.com/pluginart/pluginart/internal/version"
)

// layout is the first column of the table in docs/architecture.md: folders, by row.
type layout [][]string

func readLayout(t *testing.T) (rows layout) {
	_, table, _ := strings.Cut(must(manual.Read(inRepo("docs", "architecture.md"))).Text, "\n## Layout\n")
	for line := range strings.Lines(table) {
		if strings.HasPrefix(line, "| `") {
			rows = append(rows, strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(strings.Split(line, "|")[1])))
		}
	}
	if rows == nil {
		t.Fatal("docs/architecture.md has no layout")
	}
	return rows
}

// place returns the nearest listed folder that holds a package, and its row or -1.
func (l layout) place(pkg string) (folder string, row int) {
	row = -1
	for i, folders := range l {
		for _, f := range folders {
			if strings.HasPrefix(pkg+"/", f+"/") && len(f) > len(folder) {
				folder, row = f, i
			}
		}
	}
	return folder, row
}

// ours returns a package's folder, if it is in this module.
func ours(pkg string) (string, bool) {
	if pkg == version.Module {
		return "embed.go", true
	}
	return strings.CutPrefix(pkg, version.Module+"/")
}

// list runs go list for each system, since files differ between them. Each line begins with the system.
func list(t *testing.T, format string, args ...string) (lines [][]string) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		cmd := command(t, append([]string{"go", "list", "-f", system + " " + format}, args...)...)
		cmd.Env = append(cmd.Environ(), "GOOS="+system)
		for line := range strings.Lines(string(must(cmd.Output()))) {
			lines = append(lines, strings.Fields(line))
		}
	}
	return lines
}

func TestImportsPointDownTheLayout(t *testing.T) {
	rows := readLayout(t)
	for _, line := range list(t, `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		packages := line[1:]
		importer, _ := ours(packages[0])
		folder, row := rows.place(importer)
		if row < 0 {
			t.Errorf("%s: %s is not in the layout of docs/architecture.md", line[0], importer)
		}
		for _, pkg := range packages[1:] {
			imported, ok := ours(pkg)
			if other, otherRow := rows.place(imported); ok && other != folder && otherRow <= row {
				t.Errorf("%s: %s imports %s, which is not below it in docs/architecture.md", line[0], importer, imported)
			}
		}
	}
}

func TestAPluginLinksLittle(t *testing.T) {
	allowed := []string{
		"runtime/plugin", "runtime/rpc", "runtime/codec", "internal/wire",
		"runtime/internal/conn", "runtime/internal/frame", "runtime/internal/gift", "runtime/internal/refusal", "runtime/internal/rescue",
		"runtime/internal/chain", "runtime/internal/early", "runtime/internal/scope", "runtime/internal/transport",
		"examples/kv", "golang.org/x/sys", "golang.org/x/sync",
	}
	for _, line := range list(t, "{{.Standard}} {{.ImportPath}}", "-deps", "./examples/kv/plugin") {
		system, standard := line[0], line[1] == "true"
		pkg, _ := ours(line[2])
		within := func(folders ...string) bool {
			_, row := layout{folders}.place(pkg)
			return row == 0
		}
		if !standard && !within(allowed...) || within("crypto/tls", "crypto/x509", "net/http") || within("net") && system != "windows" {
			t.Errorf("%s: a plugin links %s", system, pkg)
		}
	}
}
