// Package gift lets a connection give a large message to the code that decodes it,
// which then need not copy it. A message in a call is only lent, and anything on
// the way may swap it for another, so a gift is known by its very memory.
package gift

import "sync"

// MinSize is the length from which a message may be a gift.
const MinSize = 64<<10 + 1

var offered sync.Map // of a message's length, by its first byte

// Offer says that the first to claim message may keep it. Its giver claims it too, when the loan ends.
func Offer(message []byte) {
	if len(message) >= MinSize {
		offered.Store(&message[0], len(message))
	}
}

// Claim reports whether message was on offer. It no longer is.
func Claim(message []byte) bool {
	return len(message) >= MinSize && offered.CompareAndDelete(&message[0], len(message))
}
