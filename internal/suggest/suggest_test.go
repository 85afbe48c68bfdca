package suggest

import "testing"

func TestClosestFindsSlipsAndNothingElse(t *testing.T) {
	candidates := []string{"path", "max_restarts", "name", "game", "T"}
	for word, want := range map[string]string{
		"pth": "path", "ptah": "path", "PATH": "path", "maxRestart": "max_restarts",
		"fame": "game", "path": "", "image": "", "U": "", "": "",
	} {
		if got, ok := Closest(word, candidates); got != want || ok != (want != "") {
			t.Errorf("Closest(%q) = %q, %t, want %q", word, got, ok, want)
		}
	}
}
