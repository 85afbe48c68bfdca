package adapt

import (
	"strings"
	"testing"
)

func TestABatchFileKeepsItsWordsLiteral(t *testing.T) {
	suffix, text, err := script("windows", []string{`C:\a b\pluginart.exe`, "100% & more"})
	want := "@rem " + Marker + "\r\n" + `@"C:\a b\pluginart.exe" "100%% & more" %*` + "\r\n"
	if suffix != ".cmd" || text != want || err != nil {
		t.Errorf("got %q, %q and %v; want .cmd and %q", suffix, text, err, want)
	}
	if _, _, err := script("windows", []string{`say "hi"`}); err == nil || !strings.Contains(err.Error(), "cannot hold") {
		t.Errorf("a quote gave the error %v", err)
	}
}
