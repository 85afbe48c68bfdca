package main

import (
	"flag"
	"os"
	"path/filepath"

	"github.com/rogpeppe/go-internal/testscript"
)

var full = flag.Bool("scripts.full", false, "also run the parts of scripts that take minutes")

// stopUnlessFull skips the rest of a script, unless -scripts.full is given.
func stopUnlessFull(ts *testscript.TestScript, _ bool, _ []string) {
	if !*full {
		skipper{ts: ts}.Skipf("the rest needs -scripts.full")
	}
}

// forge makes the repositories in a folder stand for those on github.com, for git
// and the go command. Their modules go into a module cache of the script's own.
func forge(ts *testscript.TestScript, _ bool, args []string) {
	need(ts, false, []string{"git"})
	config := `[url "file://` + filepath.ToSlash(ts.MkAbs(args[0])) + `/"]
	insteadOf = https://github.com/
[protocol]
	allow = never
[protocol "file"]
	allow = always
[user]
	name = test
	email = test@example.com
[init]
	defaultBranch = main
`
	ts.Check(os.WriteFile(filepath.Join(ts.Getenv("HOME"), ".gitconfig"), []byte(config), 0o644))
	ts.Setenv("GOPRIVATE", "github.com/example,github.com/pluginart")
	// The user's cache has nearly all libraries, checked on their way in. A fresh one lacks a few.
	ts.Setenv("GOPROXY", "file://"+filepath.ToSlash(ts.Getenv("GOMODCACHE"))+"/cache/download,"+ts.Getenv("GOPROXY"))
	ts.Setenv("GOSUMDB", "off")
	ts.Setenv("GOMODCACHE", filepath.Join(ts.Getenv("HOME"), "modules"))
	ts.Setenv("GOFLAGS", ts.Getenv("GOFLAGS")+" -modcacherw")
	ts.Setenv("GOBIN", filepath.Join(ts.Getenv("HOME"), "go-bin"))
	ts.Setenv("PATH", ts.Getenv("PATH")+string(os.PathListSeparator)+ts.Getenv("GOBIN"))
}
