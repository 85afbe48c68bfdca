//go:build wine

package testenv

import _ "unsafe" // For go:linkname, which needs -ldflags=-checklinkname=0.

// Wine 8 lacks the newer way to delete a file, and says so in a way that Go does not
// expect, so os.RemoveAll and t.TempDir fail. Go's own tests have a switch for the older way.
//
//go:linkname olderDelete internal/syscall/windows.TestDeleteatFallback
var olderDelete bool

func init() { olderDelete = true }
