package idl_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
)

func TestCorpusLoadsExceptFor64BitOffsets(t *testing.T) {
	refused := 0
	for _, root := range testenv.CorpusRoots(t) {
		_, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
		if err == nil {
			continue
		}
		refused++
		var list idl.Errors
		if !errors.As(err, &list) {
			t.Fatalf("%s: %v", root.Name, err)
		}
		for _, e := range list {
			if !strings.Contains(e.Message, "64-bit offsets") || !strings.Contains(e.Excerpt, "64") {
				t.Errorf("%s: %v", root.Name, e)
			}
		}
	}
	if refused != 3 {
		t.Errorf("%d roots were refused, want the 3 with 64-bit offsets", refused)
	}
}
