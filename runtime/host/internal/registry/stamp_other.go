//go:build !unix

package registry

func changeStamp(string) string { return "" }
