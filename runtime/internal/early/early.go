// Package early keeps a plugin's connection from the programs that it starts before
// plugin.Main. It imports only syscall, so that Go initializes it before os/exec
// and whatever uses that.
package early
