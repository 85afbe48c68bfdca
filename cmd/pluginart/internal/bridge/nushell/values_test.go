//go:build unix

package nushell_test

import (
	"bytes"
	"context"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/testdata/contracts/go/probe"
)

type values struct{}

func (values) Open(_ context.Context, req *probe.Name) (*probe.Cursor, error) {
	return &probe.Cursor{State: &probe.Opaque{Data: []byte("\xff" + req.Name)}}, nil
}

func (values) Advance(_ context.Context, req *probe.Step) (*probe.Cursor, error) {
	req.From.Row += req.By
	return req.From, nil
}

func (values) Fork(_ context.Context, req *probe.Cursor) (*probe.Cursors, error) {
	return &probe.Cursors{All: []*probe.Cursor{req, {Row: req.Row + 1, State: req.State}}}, nil
}

func (values) Reveal(_ context.Context, req *probe.Cursor) (*probe.Text, error) {
	return &probe.Text{Text: strings.Replace(string(req.State.Data), "\xff", "kept ", 1)}, nil
}

func (values) Join(_ context.Context, req *probe.Words) (*probe.Text, error) {
	return &probe.Text{Text: strings.Join(req.Words, req.Glue)}, nil
}

func (values) Download(ctx context.Context, plan *probe.Plan, send func(*probe.Chunk) error) error {
	return new(subject).Count(ctx, plan, func(*probe.Number) error { return send(&probe.Chunk{Data: bytes.Repeat([]byte{0xff}, 1000)}) })
}

func (values) Log(_ context.Context, req *probe.Event) (*probe.Event, error) { return req, nil }

// inEachNushell runs a test in the newest release, and in one whose ranges, cell paths and flags differ.
func inEachNushell(t *testing.T, test func(*project)) {
	t.Parallel()
	for _, shell := range []string{"nu", "nu-old"} {
		t.Run(shell, func(t *testing.T) {
			p := newProject(t, "demo")
			p.shell = shell
			test(p)
		})
	}
}

func TestPositionalArguments(t *testing.T) {
	inEachNushell(t, func(p *project) {
		p.expect(
			`demo greet Ada | get text`, `"Hello Ada!"`,
			`demo greet 12 | get text`, `"Hello 12!"`,
			`demo echo a 4 --loud | select text retry_count big loud`, `{text: a, retry_count: 4, big: 0, loud: true}`,
			`[(demo join + a b) (demo join + [a b]) (demo join + a) (demo join +)].text`, `[a+b, a+b, a, ""]`,
			`{words: [a b]} | demo join / | get text`, `"a/b"`,
			`demo greet Ada --name Bo`, `error: name is given both by position and by name`,
		)
	})
}

func TestNushellsOwnTypes(t *testing.T) {
	inEachNushell(t, func(p *project) {
		p.expect(
			`demo echo --big 1kb --retry-count 1sec --wide 1kib | select big retry_count wide`, `{big: 1000, retry_count: 1000000000, wide: 1024.0}`,
			`demo echo --text (2024-02-03T04:05:06+02:00) --tags [(date now)] | get text`, `"2024-02-03T04:05:06+02:00"`,
			`demo echo --text (date now) | get text | into datetime | describe | str starts-with date`, `true`,
			`[(1kb | demo sum) (1us | demo sum)].n`, `[1000, 1000]`,
			`(2024-02-03T04:05:06+02:00) | demo echo | get text`, `"2024-02-03T04:05:06+02:00"`,
			`{text: $.a.0?."b c"} | demo echo | get text`, `"$.a.0?.\"b c\""`,
			`[(1..3 | demo sum) (1..<3 | demo sum) (3..1 | demo sum) (0..-2..<-4 | demo sum)].n`, `[6, 3, 6, -2]`,
			`1.. | demo double | first 2 | get n`, `[2, 4]`,
			`0.5..2.5 | demo sum`, `error: only a range of integers`,
			`{notes: [{text: 0x[ff]}]} | demo echo`, `error: notes: text: want text, got bytes that are not UTF-8`,
		)
	})
}

func TestNaturalForms(t *testing.T) {
	inEachNushell(t, func(p *project) {
		p.expect(
			`demo log`, `{at: null, took: 0ns, files: {}, extra: null}`,
			`demo log 2024-02-03T04:05:06+02:00 2sec {b: hi, a: 0x[01]} {n: [1 2.5]} | demo log`,
			`{at: 2024-02-03T02:05:06+00:00, took: 2000000000ns, files: {a: 0x[01], b: 0x[6869]}, extra: {n: [1, 2.5]}}`,
			`let e = (demo log --took "1m30s"); $e.took == 90sec`, `true`,
			`{took: 5} | demo log`, `error: took: `,
		)
	})
}

func TestCustomValues(t *testing.T) {
	inEachNushell(t, func(p *project) {
		p.expect(
			`demo open db | describe`, `"probe.Cursor"`,
			`demo open db | demo advance 2 | table | ansi strip | str replace -ar '[^a-z0-9]' ''`, `"row2"`,
			`let c = (demo open db); demo advance 3 $c | demo advance --by 4 | get row`, `7`,
			`let c = (demo open db); plugin stop demo; $c | demo advance 1 | demo reveal | get text`, `"kept db"`,
			`demo open db | demo fork | get all | demo advance 1 | each { $in.row }`, `[1, 2]`,
			`demo open db | demo fork | get all.1 | demo reveal | get text`, `"kept db"`,
			`[((demo open a) == (demo open a)) ((demo open a) != (demo open a))]`, `[true, false]`,
			`(demo open db).state`, `error: no column "state"`,
			`{text: (demo open db)} | demo echo`, `error: text: a probe.Cursor does not belong here`,
			`[((demo open a) in [(demo open a)]) ((demo open a) in [(demo open b)])]`, `[true, false]`,
		)
	})
}

func TestByteStreamsAsOutput(t *testing.T) {
	inEachNushell(t, func(p *project) {
		p.expect(
			`demo download 300 --raw | save got; open --raw got | into binary | bytes length`, `300000`,
			`demo download 2 | get data | each { bytes length }`, `[1000, 1000]`,
			`demo download 0 --raw`, `0x[]`,
			`demo echo --data hi --raw | decode`, `"hi"`,
			`demo download --n -1 --file stopped --raw | ^head -c 2 | collect`, `0x[FFFF]`,
			`while not ('stopped' | path exists) { sleep 10ms }`, `null`,
			`demo download 2 fail --raw | save broken`, `error: no such row`,
		)
	})
}
