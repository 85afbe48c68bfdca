//go:build unix

package nushell_test

import (
	"strings"
	"testing"
)

// opaque hides a value's type from nu's parser, which then checks nothing.
func opaque(value string) string { return "('" + value + "' | from nuon)" }

func TestFlagsAndValues(t *testing.T) {
	newProject(t, "demo").expect(
		`demo greet --name Ada`, `{text: "Hello Ada!"}`,
		`demo echo`, `{text: "", retry_count: 3, big: 0, huge: 0, ratio: 0.0, wide: 0.0, loud: false, color: Green, data: 0x[], `+
			`tags: [], at: null, notes: [], maybe: null, extra_type: NONE, extra: null, next: null, help: ""}`,
		`demo echo --retry-count 0 --color Red --tags [a é] --at {x: 1, y: 2} --maybe 0 | select retry_count color tags at maybe`,
		`{retry_count: 0, color: Red, tags: [a, é], at: {x: 1, y: 2}, maybe: 0}`,
		`[(demo echo --loud) (demo echo --loud=false)].loud`, `[true, false]`,
		`demo echo --big 1 --big 9007199254740993 | get big`, `9007199254740993`,
		`demo echo --big -9223372036854775807 | get big`, `-9223372036854775807`,
		`{huge: "18446744073709551615"} | demo echo | demo echo | get huge`, `"18446744073709551615"`,
		`demo echo --ratio 0.1 --wide 2 | select ratio wide`, `{ratio: 0.1, wide: 2.0}`,
		`[(demo echo --wide NaN) (demo echo --wide -inf)].wide`, `[NaN, -inf]`,
		`[(demo echo --data 0x[00 ff]) (demo echo --data hi)].data`, `[0x[00FF], 0x[6869]]`,
		`demo echo --extra-type Note --extra {data: hi} | get extra`, `{text: "", data: 0x[6869]}`,
		`demo echo --notes [{text: a}] | get notes.0.text`, `"a"`,
		`demo echo --help_ me | get help`, `"me"`,
		`{big: 2kb, retry_count: 15ns, text: 2024-02-03T04:05:06+02:00} | demo echo | select big retry_count text`,
		`{big: 2000, retry_count: 15, text: "2024-02-03T04:05:06+02:00"}`,
		`[(demo probe which) (demo other which)].text`, `[probe, other]`,
		`demo mangle | get text`, "\"a\uFFFDb\"",
		`demo nest --n 63 | demo echo | get next.next.big`, `0`,
		`demo nest --n 900`, `error: nests deeper than the limit of 64`,
		`let x = (demo echo --maybe 1 --next {big: 2}); $x.maybe + $x.next.big + $x.retry_count + $x.huge`, `6`,
		`let x = ([a b] | demo greet); let y = ({name: c} | demo greet); let z = (demo count --n 0); [$x.0.text $y.text $z]`,
		`["Hello a!", "Hello c!", []]`,
		`def f [] { let x = ($in | demo greet); $x }; [({name: a} | f) ([b] | f)]`, `[{text: "Hello a!"}, [[text]; ["Hello b!"]]]`,
	)
}

func TestPipedInput(t *testing.T) {
	newProject(t, "demo").expect(
		`{name: Ada} | demo greet | get text`, `"Hello Ada!"`,
		`{name: Ada} | demo greet --name Bo | get text`, `"Hello Bo!"`,
		`null | demo greet --name Bo | get text`, `"Hello Bo!"`,
		`{name: Ada} | demo greet --name `+opaque("null")+` | get text`, `"Hello Ada!"`,
		`[[name]; [A] [B]] | demo greet | get text`, `["Hello A!", "Hello B!"]`,
		`[A B] | each {} | demo greet | get text`, `["Hello A!", "Hello B!"]`,
		`[] | demo greet`, `[]`,
		`"Ada" | demo greet | get text`, `"Hello Ada!"`,
		`[A da] | each {} | str join | demo greet | get text`, `"Hello Ada!"`,
		`^printf Ada | demo greet | get text`, `"Hello Ada!"`,
		`^printf '' | demo greet | get text`, `"Hello !"`,
		`^head -c 1000000 /dev/zero | demo size`, `{n: 1000000}`,
		`^head -c 600000 /dev/zero | demo echo | get text | str length`, `600000`,
		`0x[ff] | demo greet`, `error: name: want text, got bytes that are not UTF-8`,
		`[(1..3 | demo sum) (1..<3 | demo sum) (1..3..9 | demo sum) (3..1 | demo sum) (0..-2..<-4 | demo sum) (1..<1 | demo sum)].n`,
		`[6, 3, 25, 6, -2, 0]`,
		`1.. | demo double | first 2 | get n`, `[2, 4]`,
		`0.5..2.5 | demo sum`, `error: only a range of integers`,
		`[(demo sum) (demo sum --n 4) ({n: 5} | demo sum)].n`, `[0, 4, 5]`,
	)
}

func TestStreams(t *testing.T) {
	newProject(t, "demo").expect(
		`demo count --n 3 | get n`, `[0, 1, 2]`,
		`demo count --n 1000 | demo double | demo sum`, `{n: 999000}`,
		`demo count --n -1 --file stopped | first 3 | get n`, `[0, 1, 2]`,
		`while not ('stopped' | path exists) { sleep 10ms }; rm stopped`, `null`,
		`demo count --n -1 --file stopped | demo double | first 2 | get n`, `[0, 2]`,
		`while not ('stopped' | path exists) { sleep 10ms }`, `null`,
		`[{n: 1} {n: 2}] | demo count | get n`, `[0, 0, 1]`,
		`demo count --n 2 --then fail | collect`, `error: no such row`,
		`demo count --n 2 --then fail | first 2 | get n`, `[0, 1]`,
		`demo count --then fail | length`, `error: no such row`,
		`demo count --n 2 --then fail | demo sum`, `error: no such row`,
		`1..4 | par-each --threads 4 { demo meet-others --n 4 } | get n`, `[4, 4, 4, 4]`,
	)
}

func TestErrors(t *testing.T) {
	p := newProject(t, "demo")
	stderr := p.expect(
		`demo greet`, `error: required field probe.Name.name is missing`,
		`demo echo --retry-count 3000000000`, `error: retry_count: the number 3000000000 does not fit`,
		`demo echo --big `+opaque(`"many"`), `error: big: want an integer`,
		`demo echo --color Gren`, `error: did you mean "Green"?`,
		`{nmae: Ada} | demo greet`, `error: did you mean "name"?`,
		`{name: {|| 1}} | demo greet`, `error: cannot take a value of type Closure`,
		`[1 many 3] | each {} | demo sum`, `error: n: want an integer`,
		`try { demo act --then fail } catch {|e| $e.details | select msg code }`, `{msg: "no such row", code: "pluginart::not_found"}`,
		`demo act --then crash`, `error: status 3`,
		`demo act --then print | columns`, `[n]`,
	)
	p.contains(stderr, "a stray line", "concern: mind the gap")

	_, stderr, err := p.run(p.nu(`demo echo --text fine --color Gren`))
	if err == nil || strings.Contains(stderr, "hunter2") {
		t.Errorf("got %v and:\n%s", err, stderr)
	}
	// The label is under the flag.
	p.contains(stderr, "pluginart::invalid_argument", ":1:23]", "demo echo --help")
}

func TestHelp(t *testing.T) {
	p := newProject(t, "demo")
	stdout, stderr, err := p.run(p.nu(`print (demo greet --help | ansi strip); demo echo -h | ansi strip`))
	if err != nil || strings.Contains(stdout, "--old") {
		t.Fatalf("%v\n%s\n%s", err, stdout, stderr)
	}
	p.contains(stdout, "Greets a person by name.", "The greeting is configured.", "--name <oneof<string, datetime>>: (required)", "demo greet {flags} (name)", "record<text: string>",
		"datetime>>: Any text.", "--retry-count <oneof<int, filesize, duration>>: (default: 3)", "[Red, Green] (default: Green)", "--tags <list<oneof<string, datetime>>>")

	_, stderr, _ = p.run(p.nu(`demo echo --big many`))
	p.contains(stderr, "nu::parser::", "[Int, Filesize, Duration]")
}

func TestConfigAndShell(t *testing.T) {
	p := newProject(t, "demo")
	p.expect(
		`$env.config.plugins.demo = {greeting: Hi}; [(demo greet --name A) (demo other which)].text`, `["Hi A!", other]`,
		`$env.config.plugins.demo = {|| {mark: "?"}}; demo greet --name A | get text`, `"Hello A?"`,
		`demo greet --name A | get text`, `"Hello A!"`,
		`$env.config.plugins.demo = {greting: Hi}; demo greet --name A`, `error: $env.config.plugins.demo: greting: probe.Settings has no such field`,
		`$env.config.plugins.demo = {greting: Hi}; demo other which`, `error: no service of the plugin takes the key "greting"`,
		`$env.config.plugins.demo = 7; demo greet --name A`, `error: it must be a record`,
		`mkdir sub; cd sub; demo dir | get text`, `"`+p.path("sub")+`"`,
		`mkdir a b c; [a b c] | par-each --keep-order { cd $in; demo dir | get text | path basename }`, `[a, b, c]`,
		`$env.FRESH = 'now'; demo env --name fresh | get value`, `"now"`,
		`$env.PATH = [/a /b]; demo env --name PATH | get value`, `"/a:/b"`,
		`$env.EMPTY = ''; [(demo env --name UNSET) (demo env --name EMPTY)].value`, `[null, ""]`,
		`$env.A_NUMBER = 7; $env.A_BLOCK = {|| 1}; demo all-env | get variables | where name starts-with A_`, `[[name, value]; [A_NUMBER, "7"]]`,
		`demo late; demo late`, `error: the shell answers only while a command runs`,
	)
}
