// Package hash computes contract hashes.
package hash

import (
	"crypto/sha256"
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
)

// Of returns the contract hash of s: "sha256:" and the SHA-256 of its
// canonical form in lower-case hex.
func Of(s *schema.Schema) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(s.Canonical())) }
