package sandbox

import "golang.org/x/sys/unix"

const auditArch = unix.AUDIT_ARCH_AARCH64

var harmlessHere, forksHere []uint32

var changesHere map[uint32]change
