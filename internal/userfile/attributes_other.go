//go:build unix && !linux && !darwin

package userfile

import "os"

func copyAttributes(*os.File, string) {}
