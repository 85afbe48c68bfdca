// This program is the redact filter. `pluginart bridge apisix` starts it.
package main

import (
	"context"
	"errors"
	"regexp"

	"github.com/pluginart/pluginart/examples/apisix/gen/filters"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func main() { plugin.Main(filters.NewConfigurableRedactService(newRedactor)) }

type redactor struct{ secret *regexp.Regexp }

func newRedactor(_ context.Context, config *filters.RedactConfig) (filters.RedactHandler, error) {
	secret, err := regexp.Compile(config.Pattern)
	return redactor{secret}, err
}

// OnResponse fails where it cannot look, and the bridge then withholds the body.
func (r redactor) OnResponse(ctx context.Context, res *filters.HTTPResponse) (*filters.Edit, error) {
	for _, header := range res.Headers {
		if header.Name == "content-encoding" {
			return nil, errors.New("the body is compressed; remove accept-encoding from the route's requests")
		}
	}
	body, err := filters.NewGatewayClient(plugin.Host(ctx)).ResponseBody(ctx, &filters.Empty{})
	if err != nil {
		return nil, err
	}
	if !r.secret.Match(body.Data) {
		return &filters.Edit{}, nil
	}
	return &filters.Edit{Body: r.secret.ReplaceAllLiteral(body.Data, []byte("[redacted]")), RemoveHeaders: []string{"etag"}}, nil
}
