package manual

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/testenv"
)

func TestPythonBlocksTypeCheck(t *testing.T) {
	mypy := testenv.Tool(t, "mypy")
	dir := writeBlocks(t, gen.Python, "python", ".py", "greeter.GreeterClient(conn).greet(name='Ada')")
	t.Setenv("MYPYPATH", filepath.Join(testenv.Root(), "runtime", "python", "src"))
	checkBlocks(t, dir, mypy, "--strict", "--disable-error-code=empty-body", "blocks")
}

func TestTypeScriptBlocksTypeCheck(t *testing.T) {
	tsc := testenv.Tool(t, "tsc")
	dir := writeBlocks(t, gen.TypeScript, "ts", ".ts", "await new api.GreeterClient(conn).greet({ name: 1 });")
	src := filepath.ToSlash(filepath.Join(testenv.Root(), "runtime", "typescript", "src"))
	writeFile(t, filepath.Join(dir, "package.json"), `{"type": "module"}`)
	writeFile(t, filepath.Join(dir, "tsconfig.json"), fmt.Sprintf(`{"include": ["blocks"], "compilerOptions": {
		"module": "NodeNext", "target": "ES2022", "lib": ["ES2023"], "types": ["node"], "strict": true, "noEmit": true, "skipLibCheck": true,
		"paths": {"@pluginart/runtime": [%q], "@pluginart/runtime/*": [%q]}}}`, src+"/index.ts", src+"/*.ts"))
	if err := os.Symlink(filepath.Join(testenv.Root(), "node_modules"), filepath.Join(dir, "node_modules")); err != nil {
		t.Fatal(err)
	}
	checkBlocks(t, dir, tsc)
}

// writeBlocks makes a project of the language's page, with a file named by the line of each block, and
// one more that is wrong. A block that imports nothing follows the page's prelude. It may use greeter.fbs.
func writeBlocks(t *testing.T, lang *gen.Language, fence, extension, wrong string) (dir string) {
	t.Chdir(testenv.Root())
	p, dir := must(Read("docs/"+lang.Name+".md")), t.TempDir()
	parsed := must(parseSchema(p, prelude(p, "greeter.fbs")))
	for name, code := range must(lang.Generate(parsed.Schema, gen.Output{Dir: dir, Source: "greeter.fbs"})) {
		writeFile(t, filepath.Join(dir, "gen", "greeter", name), string(code))
	}
	before := prelude(p, "prelude"+extension)
	writeFile(t, filepath.Join(dir, "blocks", "wrong"+extension), before+wrong)
	for _, block := range p.Blocks {
		if text := block.Text; block.Language == fence {
			if !strings.HasPrefix(text, "import ") {
				text = before + text
			}
			writeFile(t, filepath.Join(dir, "blocks", fmt.Sprintf("line%d%s", block.Line, extension)), text)
		}
	}
	if len(must(os.ReadDir(filepath.Join(dir, "blocks")))) < 2 {
		t.Fatalf("%s has no %s blocks", p.Path, fence)
	}
	return dir
}

func writeFile(t *testing.T, path, text string) {
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
		t.Fatal(err)
	}
}

// checkBlocks wants the checker to find fault with the wrong block, and with nothing else.
func checkBlocks(t *testing.T, dir, checker string, args ...string) {
	cmd := exec.CommandContext(t.Context(), checker, args...)
	cmd.Dir = dir
	out, _ := cmd.CombinedOutput()
	faults := regexp.MustCompile(`(?m)^.*\berror\b.*:.*$`).FindAllString(string(out), -1)
	if len(faults) == 0 || slices.ContainsFunc(faults, func(line string) bool { return !strings.HasPrefix(filepath.ToSlash(line), "blocks/wrong.") }) {
		t.Errorf("only blocks/wrong should fail:\n%s", out)
	}
}
