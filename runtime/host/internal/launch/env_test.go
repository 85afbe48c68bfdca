package launch

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestAWildcardPassesEverythingButTheHostsOwnConnection(t *testing.T) {
	inherited := []string{"A=1", "PLUGINART_TRANSPORT=fd:3", "PLUGINART_SHM_FD=4", "PLUGINART_ATTACH=p=t@s", "HTTP_PROXY=http://u:pw@proxy"}
	got := Environment(inherited, []string{"*"}, map[string]string{"A": "2"})
	if want := []string{"A=1", "HTTP_PROXY=http://u:pw@proxy", "A=2"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNothingAllowedIsNotTakenForEverything(t *testing.T) {
	if got := Environment([]string{"SECRET=1"}, nil, nil); got == nil || len(got) > 0 {
		t.Errorf("got %#v", got)
	}
}

func TestTheManualListsEveryInheritedVariable(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/security.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range slices.Concat(allowed, proxies) {
		if !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("docs/security.md lacks %s", name)
		}
	}
}
