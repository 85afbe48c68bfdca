//go:build unix && !linux

package launch

// tripwire needs Linux, which lets a pipe send a signal of our choosing.
func tripwire(int) (release func()) { return func() {} }
