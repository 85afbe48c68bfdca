// Package gift lets a connection give a large message to the code that decodes it,
// which then need not copy it. A message in a call is only lent, and anything on
// the way may swap it for another, so a gift is known by its very memory.
//
// A message that the user's code has seen is no gift: that code may use it again
// after the value has been handed over and changed.
package gift

import (
	"context"
	"reflect"
	"sync"
)

// MinSize is the length from which a message may be a gift.
const MinSize = 64<<10 + 1

// Offers holds the messages that are on offer.
type Offers struct{ lengths sync.Map } // by first byte

// These are apart, so that a reply which the user passes on as a request is no gift.
var (
	Requests Offers
	Replies  Offers
)

// Offer says that the first to claim message may keep it. Its giver claims it too, when the loan ends.
func (o *Offers) Offer(message []byte) {
	if len(message) >= MinSize {
		o.lengths.Store(&message[0], len(message))
	}
}

// Claim reports whether message was on offer. It no longer is.
func (o *Offers) Claim(message []byte) bool {
	return len(message) >= MinSize && o.lengths.CompareAndDelete(&message[0], len(message))
}

// Conn is an rpc.ConnFunc that is [Trusted].
type Conn[Call any] func(context.Context, *Call) error

// Invoke calls f.
func (f Conn[Call]) Invoke(ctx context.Context, call *Call) error { return f(ctx, call) }

// trusted goes by type, because a type of the user's could embed a marker.
var trusted = map[reflect.Type]bool{}

// Trust makes connections of type T [Trusted]. Only an init function may call it.
func Trust[T any]() { trusted[reflect.TypeFor[T]()] = true }

// Trusted reports whether conn is one of the runtime's own, which show
// replies to the user's code only through rpc.Intercept.
func Trusted(conn any) bool { return trusted[reflect.TypeOf(conn)] }
