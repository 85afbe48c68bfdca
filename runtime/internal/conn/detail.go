package conn

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// addDetails adds those that fit to a result that has its message, which then tells of the rest.
func addDetails(result *wire.Result, details []rpc.Detail) {
	for _, d := range details {
		result.AddDetail(wire.Detail(d))
	}
	if dropped := len(details) - len(result.Details); dropped > 0 {
		result.Message = clip(fmt.Sprintf("%s; %d details were dropped: they are past the limit of %d details or %d bytes",
			result.Message, dropped, wire.MaxDetails, wire.MaxDetailBytes))
	}
}

func detailsOf(result *wire.Result) (details []rpc.Detail) {
	for _, d := range result.Details {
		details = append(details, rpc.Detail(d))
	}
	return details
}
