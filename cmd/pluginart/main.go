// Command pluginart generates code from FlatBuffers schemas, and builds, calls
// and serves plugins.
package main

import (
	"os"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
)

func main() { os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }
