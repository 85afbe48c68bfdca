package golang

import (
	"flag"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

var fullCorpus = flag.Bool("corpus.full", false, "build, vet and run the code of every root, not of a sample")

// Every root is type-checked, which is far cheaper than the build that a sample gets.
func TestCorpusBuildsAndAgreesWithTheDynamicCodec(t *testing.T) {
	t.Parallel()
	roots, m, refused := testenv.CorpusRoots(t), newModule(t), 0
	typeCheck, sample := m.typeChecker(), rand.New(rand.NewPCG(1, 0))
	for i, root := range roots {
		result, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
		if err != nil {
			if refused++; refused > 3 || !strings.Contains(err.Error(), "64-bit offsets") {
				t.Fatal(err)
			}
			continue
		}
		pkg, isMonster := fmt.Sprintf("root%d", i), root.Name == "flatbuffers/tests/monster_test.fbs"
		if sample.IntN(20) == 0 || isMonster || *fullCorpus {
			m.add(pkg, root.Name, result.Schema, 3)
		} else if err := typeCheck(generate(t, result.Schema)); err != nil {
			t.Errorf("%s: %v", root.Name, err)
		}
		if isMonster {
			m.messages = append(m.messages, monster(t, pkg, filepath.Dir(root.Path), result.Schema))
		}
	}
	m.check()
}

// monster is the FlatBuffers project's sample buffer, which must mean what its JSON says.
func monster(t *testing.T, pkg, dir string, s *schema.Schema) message {
	want, err := dynamic.Encode(s, s.Root, readFile(t, dir, "monsterdata_test.json"))
	if err != nil {
		t.Fatal(err)
	}
	return message{"monsterdata_test.mon", s, s.Root, pkg + "/" + s.Root.Name, readFile(t, dir, "monsterdata_test.mon"), want}
}

func (m *module) typeChecker() func(files map[string][]byte) error {
	fset := token.NewFileSet()
	config := types.Config{Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(strings.TrimSpace(string(m.run(nil, "go", "list", "-export", "-f", "{{.Export}}", path))))
	})}
	return func(files map[string][]byte) error {
		var trees []*ast.File
		for name, text := range files {
			tree, err := parser.ParseFile(fset, name, text, parser.SkipObjectResolution)
			if err != nil {
				return err
			}
			trees = append(trees, tree)
		}
		_, err := config.Check("p", fset, trees, nil)
		return err
	}
}
