package version

import (
	"runtime/debug"
	"testing"
)

func TestOnlyADownloadedTagIsPublished(t *testing.T) {
	for name, c := range map[string]struct {
		module debug.Module
		want   bool
	}{
		"downloaded tag":    {debug.Module{Path: Module, Version: "v1.2.0", Sum: "h1:x"}, true},
		"downloaded commit": {debug.Module{Path: Module, Version: "v0.0.0-20261221034131-ea84d76aaaaa", Sum: "h1:x"}, false},
		"checkout":          {debug.Module{Path: Module, Version: "v0.0.0-20261221034131-ea84d76aaaaa+dirty"}, false},
		"checkout of a tag": {debug.Module{Path: Module, Version: "v1.2.0"}, false},
		"no stamp":          {debug.Module{Path: Module, Version: "(devel)"}, false},
		"replaced":          {debug.Module{Path: Module, Version: "v1.2.0", Sum: "h1:x", Replace: &debug.Module{}}, false},
	} {
		if got := published(c.module); got != c.want {
			t.Errorf("%s: published = %v", name, got)
		}
	}
}
