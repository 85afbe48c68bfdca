// Package version says which build of pluginart is running.
package version

import (
	"runtime/debug"

	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"
)

// Module is this module's path.
const Module = "github.com/pluginart/pluginart"

// release is set by the linker in release archives.
var release string

// String returns the version to show to people.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && semver.IsValid(info.Main.Version) {
		return info.Main.Version
	}
	return "devel"
}

// Published returns this module's version and checksum if the go command
// downloaded it as a tagged release, so that projects can require it.
func Published() (debug.Module, bool) {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return debug.Module{}, false
	}
	return info.Main, published(info.Main)
}

// A build in a checkout is stamped with a tag or a pseudo-version too, but has no checksum.
func published(m debug.Module) bool {
	return m.Path == Module && m.Sum != "" && m.Replace == nil &&
		semver.IsValid(m.Version) && !module.IsPseudoVersion(m.Version)
}
