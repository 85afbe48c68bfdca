package launch

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestPodmanIsAskedForAnInitOnlyIfItHasOne(t *testing.T) {
	dir, helpers := t.TempDir(), podmanHelpers
	t.Setenv("PATH", dir)
	podmanHelpers = nil
	t.Cleanup(func() { podmanHelpers = helpers })
	asks := func(program string) bool {
		return slices.Contains(new(Container).runArgs(&containerProcess{engine: &engine{path: program}}, new(containerEnv), "id"), "--init")
	}
	if asks("podman") || !asks("docker") {
		t.Errorf("without catatonit, podman: %v, docker: %v", asks("podman"), asks("docker"))
	}
	if err := os.WriteFile(filepath.Join(dir, "catatonit"), nil, 0o755); err != nil || !asks("podman") {
		t.Errorf("with catatonit, podman is not asked: %v", err)
	}
}
