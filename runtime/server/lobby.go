package server

import (
	"container/list"
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// fairStay is how long a handshake is safe from newcomers. It keeps a crowd of
// honest hosts from pushing each other out, and idle sockets from keeping them out.
const fairStay = time.Second

var errCrowdedOut = errors.New("too many handshakes are under way, and this was the oldest")

// lobby bounds the connections whose handshakes have not ended.
type lobby struct {
	seats chan struct{}

	mu     sync.Mutex
	guests list.List // of *guest, oldest first
}

// guest is a connection in the lobby.
type guest struct {
	socket net.Conn
	ctx    context.Context // ends when it must go
	evict  context.CancelCauseFunc
	since  time.Time
	leave  func()
}

func newLobby(seats int) *lobby { return &lobby{seats: make(chan struct{}, seats)} }

// enter waits for a seat, at the cost of the oldest guest if need be. Further
// connections wait in the system's backlog meanwhile.
func (l *lobby) enter(ctx context.Context, socket net.Conn) *guest {
	select {
	case l.seats <- struct{}{}:
	default:
		if oldest := l.oldest(); oldest != nil {
			eviction := time.AfterFunc(fairStay-time.Since(oldest.since), func() { oldest.evict(errCrowdedOut) })
			defer eviction.Stop()
		}
		l.seats <- struct{}{}
	}
	g := &guest{socket: socket, since: time.Now()}
	g.ctx, g.evict = context.WithCancelCause(ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	element := l.guests.PushBack(g)
	g.leave = func() {
		g.evict(nil)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.guests.Remove(element)
		<-l.seats
	}
	return g
}

func (l *lobby) oldest() *guest {
	l.mu.Lock()
	defer l.mu.Unlock()
	if front := l.guests.Front(); front != nil {
		return front.Value.(*guest)
	}
	return nil
}
