package release

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
)

// This file reads frames as docs/protocol.md says, with none of the runtime's
// code: a change there must not change what the recording means.

const magic = "\x89PLUGART\x01"

var kinds = []string{"", "HELLO", "CALL", "DATA", "END", "RESULT", "CANCEL", "CREDIT", "PING", "PONG", "GOODBYE", "ABORT", "CONTRACT", "KEEP"}

// frame is a header and a payload. A recording has one a line.
type frame []byte

const frameLine = "%s %s %q\n" // sender, kind, bytes

func readFrame(r io.Reader) (frame, error) {
	f := make(frame, 16)
	if _, err := io.ReadFull(r, f); err != nil {
		return nil, err
	}
	length := binary.LittleEndian.Uint32(f)
	if length > 64<<10 {
		return nil, fmt.Errorf("a frame claims %d bytes", length)
	}
	f = append(f, make(frame, length)...)
	_, err := io.ReadFull(r, f[16:])
	return f, err
}

func readMagic(r io.Reader) error {
	got := make([]byte, len(magic))
	if _, err := io.ReadFull(r, got); err != nil || string(got) != magic {
		return fmt.Errorf("the peer began with %q (%w)", got, err)
	}
	return nil
}

func (f frame) kind() string {
	if int(f[4]) < len(kinds) {
		return kinds[f[4]]
	}
	return fmt.Sprint(f[4])
}

// optional reports whether a peer is free to send the frame or not.
func (f frame) optional(sender string) bool {
	const skippable = 0x80
	return f[5]&skippable != 0 || slices.Contains([]string{"CREDIT", "PING", "PONG", "KEEP"}, f.kind()) ||
		sender == "plugin" && f.kind() == "GOODBYE"
}

// meaning returns what a released peer makes of the frame. It leaves out hints,
// times, the wording of errors and the layout of messages.
func (f frame) meaning(r release) string {
	const streams = 0x02 | 0x04
	text, payload := fmt.Sprint(f.kind(), " ", binary.LittleEndian.Uint64(f[8:])), f[16:]
	switch f.kind() {
	case "HELLO", "CONTRACT":
		var keys struct {
			Plugin, Hash, Descriptor string
			Services                 []struct{ Name, Hash string }
			Contracts                map[string]string
		}
		err := json.Unmarshal(payload, &keys)
		return fmt.Sprint(text, keys, err)
	case "CALL":
		return fmt.Sprint(text, " streams ", f[5]&streams, fields(payload, 1, 3, 5, 6, 7))
	case "RESULT":
		return fmt.Sprint(text, fields(payload, 1, 4))
	case "DATA":
		var out bytes.Buffer
		if len(payload) > 0 {
			cli.Run([]string{"decode", "--schema", r.path("shelf.fbs"), "--type", "Item"}, bytes.NewReader(payload), &out, &out)
		}
		return text + " " + out.String()
	}
	return text
}

// fields returns those fields of a payload that have one of the tags, and are not zero.
func fields(payload []byte, tags ...byte) (list []string) {
	for len(payload) > 0 {
		end := 5 + binary.LittleEndian.Uint32(payload[1:])
		if value := payload[5:end]; slices.Contains(tags, payload[0]) && !bytes.Equal(value, make([]byte, 8)) {
			list = append(list, fmt.Sprintf("%d=%q", payload[0], value))
		}
		payload = payload[end:]
	}
	slices.Sort(list)
	return list
}

// replay plays one side of a release's recording, byte for byte, and checks
// that the peer's frames mean what the recorded ones did.
func replay(r release, side string, in io.Reader, out io.Writer) error {
	if _, err := io.WriteString(out, magic); err != nil {
		return err
	}
	greeted := false
	for i, line := range slices.Collect(strings.Lines(r.read("wire.txt"))) {
		var sender, kind string
		var recorded []byte
		_, err := fmt.Sscanf(line, frameLine, &sender, &kind, &recorded)
		switch {
		case err != nil:
		case sender == side:
			_, err = out.Write(recorded)
		case frame(recorded).optional(sender):
		default:
			if !greeted {
				greeted, err = true, readMagic(in)
			}
			if err == nil {
				err = expect(r, sender, in, recorded)
			}
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", r.path("wire.txt"), i+1, err)
		}
	}
	return nil
}

func expect(r release, sender string, in io.Reader, recorded frame) error {
	for {
		f, err := readFrame(in)
		if err != nil {
			return err
		}
		if f.optional(sender) {
			continue
		}
		if got, want := f.meaning(r), recorded.meaning(r); got != want {
			return fmt.Errorf("the %s sent\n%s\nin place of\n%s", sender, got, want)
		}
		return nil
	}
}
