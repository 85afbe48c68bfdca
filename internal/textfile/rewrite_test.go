package textfile

import "testing"

func TestRewriteKeepsTheFormOfTheFile(t *testing.T) {
	for _, c := range []struct{ old, text, want string }{
		{"", "a\n", "a\n"},
		{"\uFEFFa\r\nb", "a\nb\nc", "\uFEFFa\r\nb\r\nc"},
		{"a\r", "a\n\nb\n", "a\r\rb\r"},
		{"a\r\nb\nc\r\nd\r\n", "x\nb\ny\nd\n", "x\r\nb\ny\r\nd\r\n"},
		{"# \xe9\r\n", "# \xe9\nb\n", "# \xe9\r\nb\r\n"},
		{"a\rb\n\n", "a\n\n", "a\n\n"},
		{"\xff\xfea\x00\r\x00\n\x00", "a\né\n", "\xff\xfea\x00\r\x00\n\x00\xe9\x00\r\x00\n\x00"},
		{"\x00\x00\xfe\xff\x00\x00\x00a", "b", "\x00\x00\xfe\xff\x00\x00\x00b"},
	} {
		if got := string(Rewrite([]byte(c.old), c.text)); got != c.want {
			t.Errorf("%q with the text %q: got %q, want %q", c.old, c.text, got, c.want)
		}
	}
}
