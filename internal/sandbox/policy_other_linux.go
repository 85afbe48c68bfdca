//go:build !amd64 && !arm64

package sandbox

// With no number for the processor, Check refuses, and no filter is made.
const auditArch, firstRecentCall = 0, 0

func policy(Rights, int, int) filter { return nil }

func changes() map[uint32]change { return nil }
