// Package eager stands for a package of an application whose init function has an effect.
package eager

import "os"

func init() {
	if os.Args[0] == "pluginart-sandbox" {
		os.Exit(99)
	}
}
