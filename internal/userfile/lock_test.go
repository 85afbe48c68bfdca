package userfile

import (
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
)

func TestAFolderThatIsTakenAwayIsMadeAgainForTheNextHolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	var holders atomic.Int32
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			for range 20 {
				unlock, err := LockFolder(t.Context(), dir)
				if err != nil {
					t.Error(err)
					return
				}
				n := holders.Add(1)
				if _, err := os.Stat(dir); err != nil || n != 1 {
					t.Errorf("%d hold the lock: %v", n, err)
				}
				holders.Add(-1)
				unlock()
			}
		})
	}
	all.Wait()
}
