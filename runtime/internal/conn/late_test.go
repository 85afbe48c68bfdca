package conn

import (
	"context"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// lateTimer is past its deadline, and has yet to notice.
type lateTimer struct{ context.Context }

func (lateTimer) Deadline() (time.Time, bool) { return time.Now().Add(-time.Millisecond), true }

func TestAStreamThatEndsPastItsDeadlineHasFailed(t *testing.T) {
	err := new(Conn).each(lateTimer{t.Context()}, &call{streamsIn: true, ended: true}, nil, nil)
	wantCode(t, err, rpc.DeadlineExceeded)
}
