package server_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// behavesLikeAPlugin checks that the subject does through conn all that it does
// as a local process. The host must serve signing(hostName).
func behavesLikeAPlugin(t *testing.T, conn rpc.Conn, hostName string) {
	t.Helper()
	ctx, client := testContext(t), testapi.NewTestClient(conn)

	wantText(t, conn, "back hi", "hi "+hostName)
	wantText(t, conn, "greet", "default 1")
	wantText(t, rpc.WithConfig(conn, &testapi.Config{Greeting: "own"}), "greet", "own 1")

	collecting, concerns := rpc.CollectConcerns(rpc.WithMetadata(ctx, "k", "v"))
	res, err := client.Do(collecting, &testapi.Msg{Text: "metadata k"})
	if must(t, err); res.Text != "v" || !slices.Equal(concerns(), []string{"noted"}) {
		t.Errorf("metadata %q, concerns %q", res.Text, concerns())
	}

	large := bytes.Repeat([]byte("0123456789abcdef"), 1<<18)
	res, err = client.Echo(ctx, &testapi.Msg{Data: large})
	if must(t, err); !bytes.Equal(res.Data, large) {
		t.Error("a large message changed on its way")
	}

	var count int64
	for item, err := range client.Down(ctx, &testapi.Msg{N: 100, Data: large[:1<<15]}) {
		if must(t, err); item.N != count {
			t.Fatalf("item %d came in place %d", item.N, count)
		}
		count++
	}
	var texts []string
	for item, err := range client.Both(ctx, slices.Values([]*testapi.Msg{{Text: "a"}, {Text: "b"}})) {
		must(t, err)
		texts = append(texts, item.Text)
	}
	if count != 100 || !slices.Equal(texts, []string{"a", "b"}) {
		t.Errorf("the streams gave %d items and %q", count, texts)
	}
}
