package manual

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func pages(t *testing.T) (all []*Page) {
	t.Chdir(testenv.Root())
	for _, pattern := range []string{"README.md", "docs/*.md", "examples/*.md", "runtime/*/README.md"} {
		paths := must(filepath.Glob(pattern))
		if paths == nil {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, path := range paths {
			all = append(all, must(Read(path)))
		}
	}
	return all
}

// eachBlock reports what check finds in the blocks of a language.
func eachBlock(t *testing.T, language string, check func(p *Page, text string) error) {
	checked := 0
	for _, p := range pages(t) {
		for _, block := range p.Blocks {
			if block.Language != language {
				continue
			}
			checked++
			if err := check(p, block.Text); err != nil {
				t.Errorf("%s:%d: %v", p.Path, block.Line, err)
			}
		}
	}
	if checked == 0 {
		t.Errorf("the manual has no %s blocks", language)
	}
}

// prelude returns a file of testdata/docs/PAGE.txtar, which holds what the page's blocks take for granted.
func prelude(p *Page, name string) string {
	path := filepath.Join("testdata", "docs", strings.TrimSuffix(filepath.Base(p.Path), ".md")+".txtar")
	if archive, err := txtar.ParseFile(path); err == nil {
		for _, file := range archive.Files {
			if file.Name == name {
				return string(file.Data)
			}
		}
	}
	return ""
}

func TestManifestsParse(t *testing.T) {
	eachBlock(t, "toml", func(p *Page, text string) error {
		if !strings.Contains(text, "version = ") {
			if !strings.HasPrefix(text, "[") { // These are keys of a plugin.
				text = "[[plugins]]\nname = 'p'\npath = 'p'\n" + text
			}
			text = "version = 1\n" + text
		}
		_, err := manifest.Parse(manifest.FileName, text+prelude(p, "prelude.toml"))
		return err
	})
}

func TestSchemasParse(t *testing.T) {
	eachBlock(t, "fbs", func(p *Page, text string) error {
		_, err := parseSchema(p, text)
		if err != nil {
			_, err = parseSchema(p, prelude(p, "prelude.fbs")+text)
		}
		return err
	})
}

// parseSchema takes includes from the page's prelude, or else from the root of the repository.
func parseSchema(p *Page, text string) (*idl.Result, error) {
	return idl.Load("block.fbs", idl.Options{ReadFile: func(path string) ([]byte, error) {
		if name := filepath.Base(path); name == "block.fbs" {
			return []byte(text), nil
		} else if included := prelude(p, name); included != "" {
			return []byte(included), nil
		}
		return os.ReadFile(path)
	}})
}

func TestLinksResolve(t *testing.T) {
	for _, p := range pages(t) {
		for _, link := range p.Links {
			if err := follow(p, link.Text); err != nil {
				t.Errorf("%s:%d: %v", p.Path, link.Line, err)
			}
		}
	}
}

var notInAnchors = regexp.MustCompile(`[^\pL\pN_ -]`)

func follow(from *Page, link string) error {
	target, err := url.Parse(link)
	if err != nil || target.IsAbs() {
		return err
	}
	path := from.Path
	if target.Path != "" {
		path = filepath.Join(filepath.Dir(path), target.Path)
	}
	if _, err := os.Stat(path); err != nil || target.Fragment == "" {
		return err
	}
	if !slices.ContainsFunc(must(Read(path)).Headings, func(heading string) bool {
		return strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == target.Fragment
	}) {
		return fmt.Errorf("%s has no heading #%s", path, target.Fragment)
	}
	return nil
}

func TestTheMigrationGuideCountsItsLines(t *testing.T) {
	t.Chdir(testenv.Root())
	count := func(paths ...string) (n int) {
		for _, path := range paths {
			for line := range strings.Lines(string(must(os.ReadFile(path)))) {
				if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "//") {
					n++
				}
			}
		}
		return n
	}
	var table string
	var before, after int
	for _, row := range []struct {
		name          string
		before, after int
	}{
		{"Contract and glue", count("bench/kv/shared/shared.go"), count("examples/kv/kv.fbs")},
		{"Manifest", 0, count("examples/kv/pluginart.toml")},
		{"Plugin", count("bench/kv/plugin/main.go"), count("examples/kv/plugin/main.go")},
		{"Host", count("bench/kv/host/main.go"), count("examples/kv/host/main.go")},
	} {
		table += fmt.Sprintf("| %s | %d | %d |\n", row.name, row.before, row.after)
		before, after = before+row.before, after+row.after
	}
	table += fmt.Sprintf("| Total | %d | %d |\n", before, after)
	if !strings.Contains(must(Read("docs/migrating.md")).Text, table) {
		t.Errorf("docs/migrating.md should have\n%s", table)
	}
}
