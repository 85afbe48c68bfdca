// Package pool gives a plugin's calls to its processes. It has the one queue in which
// they wait, for a start or for room, and the one loop that repeats them.
//
// A call takes a process only when that has room for it, so a pool outlives
// restarts and reloads with its queue as it is.
package pool

import (
	"container/list"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// patienceLooks is how often a waiting call looks at the pool in its [Supply.Patience].
// A pause of the host costs it one look.
const patienceLooks = 16

// Source is what supplies a pool with members.
type Source interface {
	// Wake starts the spare processes. It is called with no lock held.
	Wake()
}

// Supply is what a source has for calls at one moment.
type Supply struct {
	Members []*Member
	// Spare is set if the source could start more.
	Spare bool

	// The rest matters while no member takes calls.

	// Starts are the goals of which any would bring a member.
	Starts []*chain.Goal
	// Trouble is why the latest ones failed, or nil.
	Trouble *rpc.Error
	// Vain fails the calls that wait now with Trouble. With no Starts, later ones fail too.
	Vain bool
	// Patience bounds a call's wait, unless it is 0.
	Patience time.Duration
}

// Ticket says where a call may go. The zero Ticket is that of a small call to any member.
type Ticket struct {
	Need conn.Need
	// On is the only member that will do, or nil.
	On *Member
	// Own says that the call is part of On's own work, and so reaches it while it stops.
	Own bool
	// Relayed says that the caller repeats a call that a process has failed.
	Relayed bool
	// Hurry, once closed, makes the call nested.
	Hurry <-chan struct{}
}

// Pool is safe for concurrent use.
type Pool struct {
	ready chain.Goal

	mu      sync.Mutex
	source  Source
	supply  Supply
	closed  *rpc.Error
	turn    int                 // where the search for the least busy member begins
	queue   map[lane]*list.List // of *waiter; no list is empty
	waiting int
}

// lane parts the queue by where calls may go, so that a look at it can stop at the first that has no room.
type lane struct {
	on  *Member
	own bool
}

type waiter struct {
	need    conn.Need
	granted chan grant
	gone    bool // from the queue
}

// grant is a seat on a member, or why there will be none. The zero grant means "not yet".
type grant struct {
	member *Member
	seat   conn.Seat
	err    error
}

// New returns a pool that has no source.
func New(plugin string) *Pool {
	return &Pool{ready: chain.Goal{Name: "the start of " + plugin}, queue: map[lane]*list.List{}}
}

// Attach makes source the only one whose offers count.
func (p *Pool) Attach(source Source) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.source = source
}

// Offer replaces the supply, and reports whether calls still wait for it.
func (p *Pool) Offer(source Source, supply Supply) (wanted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if source == p.source {
		p.supply = supply
		for open := p.ready.SetWays(supply.Starts); !open && p.queue[lane{}] != nil; {
			e := p.queue[lane{}].Front()
			p.remove(lane{}, e)
			e.Value.(*waiter).granted <- grant{}
		}
	}
	p.dispatch()
	p.supply.Vain = p.supply.Vain && len(p.supply.Starts) == 0
	return source == p.source && p.queue[lane{}] != nil
}

// Close makes calls that are not nested fail with why, where they would wait for a restart.
func (p *Pool) Close(why *rpc.Error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = why
	p.dispatch()
}

// Dispatch must be called when a member has more room.
func (p *Pool) Dispatch() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dispatch()
}

// Waiting returns the length of the queue.
func (p *Pool) Waiting() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.waiting
}

// Has reports whether new calls may go to m.
func (p *Pool) Has(m *Member) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Contains(p.supply.Members, m) && m.Open.Err() == nil
}

// Await returns a member that the ticket's call could go to, whether or not it has room.
func (p *Pool) Await(ctx context.Context, t Ticket) (*Member, error) {
	t.Need = t.Need.Nest()
	g := p.acquire(ctx, t, false)
	if g.err == nil {
		g.seat.Release()
		g.member.release()
	}
	return g.member, g.err
}

// dispatch serves every waiter that fits, oldest first.
func (p *Pool) dispatch() {
	for l, waiters := range p.queue {
		for e := waiters.Front(); e != nil; {
			w, next := e.Value.(*waiter), e.Next()
			if g := p.place(l, w.need); g.member != nil || g.err != nil {
				p.remove(l, e)
				w.granted <- g
			} else if w.need == (conn.Need{}) {
				break // Those behind it need at least as much.
			}
			e = next
		}
	}
}

func (p *Pool) remove(l lane, e *list.Element) {
	if w := e.Value.(*waiter); !w.gone {
		w.gone = true
		p.waiting--
		if p.queue[l].Remove(e); p.queue[l].Len() == 0 {
			delete(p.queue, l)
		}
	}
}

// place finds a seat, on the least busy member that has one.
func (p *Pool) place(l lane, need conn.Need) grant {
	if m := l.on; m != nil {
		if m.gone() {
			m.Shut(nil)
		}
		if closed(m.Conn.Done()) || !l.own && m.Open.Err() != nil {
			return grant{err: refusal.Errorf(rpc.Unavailable, "the process that this call belongs to has ended")}
		}
		return m.reserve(need, l.own)
	}
	members, first := p.supply.Members, 0
	if n := len(members); n > 1 {
		p.turn = (p.turn + 1) % n
		first = p.turn
		for i := range n {
			if at := (p.turn + i) % n; members[at].Conn.Load() < members[first].Conn.Load() {
				first = at
			}
		}
	}
	for i := range members {
		if m := members[(first+i)%len(members)]; !m.gone() {
			if g := m.reserve(need, false); g.member != nil {
				return g
			}
		}
	}
	switch {
	case len(members) > 0 || p.supply.Trouble == nil:
	case p.supply.Vain:
		return grant{err: rpc.AsError(p.supply.Trouble)}
	case p.closed != nil && !need.Nested():
		return grant{err: rpc.AsError(p.closed)}
	}
	return grant{}
}

func (m *Member) reserve(need conn.Need, own bool) grant {
	if m.Enter() || own {
		if seat, ok := m.Conn.Reserve(need); ok {
			return grant{member: m, seat: seat}
		}
	}
	m.Leave()
	return grant{}
}

// acquire waits for a seat. With stay, a call that is queued for one member is served even if that stops meanwhile.
func (p *Pool) acquire(ctx context.Context, t Ticket, stay bool) grant {
	if t.Hurry != nil && closed(t.Hurry) {
		t.Need, t.Hurry = t.Need.Nest(), nil
	}
	l := lane{t.On, t.Own}
	p.mu.Lock()
	if p.waiting > 0 {
		p.dispatch() // Room that was just freed is not a newcomer's.
	}
	g, source, patience := p.place(l, t.Need), p.source, p.supply.Patience
	wake := p.supply.Spare && t.On == nil && (g.member == nil || g.member.Calls() > 1)
	var e *list.Element
	if g.member == nil && g.err == nil {
		l.own = l.own || stay && l.on != nil
		e = p.enqueue(l, t.Need)
	}
	p.mu.Unlock()
	if wake {
		source.Wake()
	}
	if e == nil {
		return g
	}

	granted := e.Value.(*waiter).granted
	g = p.wait(ctx, t, granted, patience)
	if g.member != nil {
		return g
	}
	p.mu.Lock()
	p.remove(l, e)
	p.mu.Unlock()
	if len(granted) > 0 { // It crossed with the end of the wait.
		g = <-granted
	}
	if g.member == nil && g.err == nil {
		return p.acquire(ctx, t, stay)
	}
	return g
}

func (p *Pool) enqueue(l lane, need conn.Need) *list.Element {
	if p.queue[l] == nil {
		p.queue[l] = list.New()
	}
	p.waiting++
	w := &waiter{need: need, granted: make(chan grant, 1)}
	if !need.Waits() {
		return p.queue[l].PushFront(w)
	}
	return p.queue[l].PushBack(w)
}

// wait returns the zero grant if the call should ask again.
func (p *Pool) wait(ctx context.Context, t Ticket, granted <-chan grant, patience time.Duration) grant {
	var looks <-chan time.Time
	if t.On == nil {
		done, err := chain.Await(ctx, &p.ready)
		if err != nil {
			return grant{err: err}
		}
		defer done()
		looks = time.Tick(patience / patienceLooks)
	}
	for inVain := 0; ; {
		select {
		case g := <-granted:
			return g
		case <-t.Hurry:
			return grant{}
		case <-ctx.Done():
		case <-looks:
		}
		p.mu.Lock()
		down, trouble := t.On == nil && len(p.supply.Members) == 0, ""
		if p.supply.Trouble != nil {
			trouble = "; it last failed with: " + p.supply.Trouble.Message
		}
		p.mu.Unlock()
		switch err := ctx.Err(); {
		case err != nil && down:
			return grant{err: refusal.Errorf(rpc.CodeOf(err), "%w while waiting for the plugin to start%s", err, trouble)}
		case err != nil:
			return grant{err: refusal.Errorf(rpc.CodeOf(err), "waiting for a turn, as the plugin has its limit of calls: %w", err)}
		case !down:
			inVain = 0
		default:
			if inVain++; inVain == patienceLooks {
				return grant{err: refusal.Errorf(rpc.Unavailable, "no replica was ready within startup_timeout (%s)%s", patience, trouble)}
			}
		}
	}
}
