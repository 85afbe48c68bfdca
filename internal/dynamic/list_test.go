package dynamic_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
)

func TestLongListsEncodeAsShortOnesDo(t *testing.T) {
	c := parse(`attribute "as"; table K { id: int (key); ns: [int]; } union U { K }
		table M { ks: [K]; us: [U]; one: K; kids: [M]; any: string (as: "json"); }`)
	repeat := func(n int, item func(i int) string) string {
		var text strings.Builder
		for i := range n {
			text.WriteString(item(i) + " /* ] */ ,\n")
		}
		return "[" + text.String() + "]"
	}
	numbers := repeat(5000, func(i int) string { return fmt.Sprint(i) })
	keyed := repeat(2000, func(i int) string {
		if i%500 == 1 {
			return fmt.Sprintf("{id: %d, ns: %s}", -i, numbers)
		}
		return fmt.Sprintf("{id: %d}", i*7919%2000)
	})
	tags := repeat(2000, func(int) string { return "K" })
	positional := `[1, /*` + strings.Repeat(" ", 20_000) + `*/ [2]]`
	text := fmt.Sprintf("{ks: %s, us: %[1]s, us_type: %s, one: %s, kids: [{kids: [{ks: %[1]s}]}], any: %[4]s}", keyed, tags, positional, numbers)

	buf := c.encode(t, text)
	if !bytes.Equal(buf, must(dynamic.EncodeValue(c.s, c.table, must(dynamic.Parse([]byte(text)))))) {
		t.Error("the bytes differ from those of the parsed tree")
	}
	var streamed strings.Builder
	opts := dynamic.Options{Indent: " "}
	if err := dynamic.DecodeTo(&streamed, c.table, buf, opts); err != nil {
		t.Fatal(err)
	}
	equal(t, "streamed text", streamed.String(), string(must(dynamic.Format(must(dynamic.DecodeValue(c.s, c.table, buf, opts)), " "))))

	_, err := dynamic.Encode(c.s, c.table, []byte(strings.Replace(text, "\n4999 ", "\n0.5 ", 1)))
	equal(t, "error", fmt.Sprint(err), "line 5001, column 1: ks[1].ns[4999]: want an integer, got the number 0.5")
}

func TestAWholeNumberIsAnIntegerHoweverItIsWritten(t *testing.T) {
	c := parse(`table M { n: long = 1; }`)
	for text, want := range map[string]string{
		"1200.0": "1200", "1.2e3": "1200", "-12E+2": "-1200", `"120000e-2"`: "1200", "-0.0": "0", "0e-99": "0", "0.05e2": "5",
		"9223372036854775807.000": "9223372036854775807", "0x1E": "30",
	} {
		equal(t, text, c.decode(t, c.encode(t, "{n: "+text+"}")), `{"n":`+want+"}")
	}
	for text, want := range map[string]string{
		"1.0000000000000000001": "want an integer", "1e-1": "want an integer", `"."`: "want an integer", "1e19": "does not fit", "1e9999": "does not fit",
	} {
		if _, err := dynamic.Encode(c.s, c.table, []byte("{n: "+text+"}")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
