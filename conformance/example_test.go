//go:build unix

package conformance_test

import (
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

const expensesReport = `en-US
  food      2        €64.30
  rent      1     €1,250.00
  travel    2       ¥14,300
  travel    1       $412.50
  left out: line 6: 'about 12' is not an amount
de-DE
  food      2       64,30 €
  rent      1    1.250,00 €
  travel    2      14.300 ¥
  travel    1      412,50 $
  left out: line 6: 'about 12' is not an amount
`

// It is here, not with the other examples, to share the compiled TypeScript.
func TestTheExampleInThreeLanguages(t *testing.T) {
	t.Parallel()
	const dir = "../examples/expenses"
	testenv.Tool(t, "python3")
	compileTypeScript(t)
	run(t, dir, nil, cli(t), "generate", "--check").succeeded(t)
	run(t, dir, nil, cli(t), "build").succeeded(t)
	host := goProgram(t, "expenses", "./examples/expenses/host")

	report := run(t, dir, nil, host, "statement.csv", "en-US", "de-DE").succeeded(t)
	if report = strings.ReplaceAll(report, "\u00a0", " "); report != expensesReport {
		t.Errorf("got\n%swant\n%s", report, expensesReport)
	}
	if out := run(t, dir, nil, host, "statement.csv", "en_US"); out.status != 1 || !strings.Contains(out.stderr, "invalid_argument: cannot write EUR in the locale en_US") {
		t.Errorf("a bad locale gives %+v", out)
	}
}
