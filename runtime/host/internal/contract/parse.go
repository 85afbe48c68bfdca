package contract

import (
	"errors"
	"fmt"
	"sync"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxKeptBytes bounds the descriptors that each of this package's memos holds on to.
const maxKeptBytes = 16 << 20

// bounded is a memo that starts again when it is full. Its user does the locking.
type bounded[K comparable, V any] struct {
	values map[K]V
	bytes  int
}

// put reports whether it had to forget the other values.
func (b *bounded[K, V]) put(key K, value V, size int) (cleared bool) {
	size += 1 << 10 // so that small ones are bounded in number
	if cleared = b.bytes+size > maxKeptBytes; cleared || b.values == nil {
		b.values, b.bytes = map[K]V{}, 0
	}
	b.values[key] = value
	b.bytes += size
	return cleared
}

// parsed spares restarts and pools the parsing. Its key includes the descriptor,
// so that a peer cannot pass off one schema under the hash of another.
var parsed struct {
	sync.Mutex
	bounded[rpc.Contract, *schema.Schema]
}

// parse returns a contract's schema, if that has the hash which the contract claims.
func parse(c *rpc.Contract) (*schema.Schema, error) {
	if c == nil || c.Descriptor == "" {
		return nil, errors.New("its contract was not announced")
	}
	parsed.Lock()
	s := parsed.values[*c]
	parsed.Unlock()
	if s != nil {
		return s, nil
	}
	s, err := schema.ParseDescriptor([]byte(c.Descriptor))
	if err != nil {
		return nil, fmt.Errorf("its descriptor cannot be read: %w", err)
	}
	if actual := hash.Of(s); actual != c.Hash {
		return nil, fmt.Errorf("it claims the contract %.80q, but its descriptor has the hash %s; generate its code again", c.Hash, actual)
	}
	parsed.Lock()
	defer parsed.Unlock()
	parsed.put(*c, s, len(c.Descriptor))
	return s, nil
}
