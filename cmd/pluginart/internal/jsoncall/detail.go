package jsoncall

import (
	"bytes"
	"fmt"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// detailText returns a line for a detail. One from a nested call may be of a contract that s is not.
func detailText(s *schema.Schema, d rpc.Detail) string {
	table := s.Table(d.Table)
	if table == nil {
		return fmt.Sprintf("%.200q (%d bytes; the contract has no such table)", d.Table, len(d.Message))
	}
	text, err := dynamic.Decode(s, table, d.Message, dynamic.Options{Defaults: true})
	if err != nil {
		return fmt.Sprintf("%s (%v)", table.Name, err)
	}
	return fmt.Sprintf("%s %s", table.Name, bytes.TrimSpace(text))
}
