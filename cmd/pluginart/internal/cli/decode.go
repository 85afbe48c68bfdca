package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/runtime/codec"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode --schema SCHEMA [--type TABLE] [FILE]",
		Short: "Turn a FlatBuffer into JSON",
		Long:  "Read a FlatBuffer from FILE or stdin, check it, and write it to stdout as JSON.",
		Example: `  pluginart decode --schema api.fbs --type GreetRequest request.bin
  pluginart decode --schema model.fbs --defaults --compact < model.bin`,
	}
	defaults := cmd.Flags().Bool("defaults", false, "show absent fields too, with their defaults")
	compact := cmd.Flags().Bool("compact", false, "write one line")
	anyIdentifier := cmd.Flags().Bool("raw-binary", false, "accept a buffer that lacks the schema's file_identifier")
	prefixed := cmd.Flags().Bool("size-prefixed", false, "read a buffer that has its length before it")
	conversion(cmd, codec.MaxSize, func(m message) (func(io.Writer) error, error) {
		d := decoding{message: m, anyIdentifier: *anyIdentifier, opts: dynamic.Options{Defaults: *defaults, Indent: "  "}}
		if *compact {
			d.opts.Indent = ""
		}
		buf, rest, err := d.check(*prefixed)
		if err != nil {
			return nil, d.explain(err, *prefixed)
		}
		if len(rest) > 0 {
			_, _ = fmt.Fprintf(cmd.ErrOrStderr(), "note: %s: %d more bytes follow this message\n", m.name, len(rest))
		}
		return func(w io.Writer) error {
			err := dynamic.DecodeTo(w, m.table, buf, d.opts)
			if err == nil {
				_, err = io.WriteString(w, "\n")
			}
			return err
		}, nil
	})
	return cmd
}

type decoding struct {
	message
	anyIdentifier bool
	opts          dynamic.Options
}

// check returns the buffer in the input, and what follows it, if it is sound.
func (d decoding) check(prefixed bool) (buf, rest []byte, err error) {
	if buf = d.data; prefixed {
		if buf, rest, err = codec.CutSizePrefixed(buf); err != nil {
			return nil, nil, err
		}
	}
	if id := d.schema.FileIdentifier; d.table == d.schema.Root && id != "" && len(buf) >= 8 && string(buf[4:8]) != id && !d.anyIdentifier {
		return nil, nil, fmt.Errorf("the file identifier is %q, not the schema's %q; --raw-binary decodes it all the same", buf[4:8], id)
	}
	return buf, rest, dynamic.Check(d.table, buf, d.opts)
}

// explain puts the remedy in place of an error that a prefix, or the lack of one, accounts for.
func (d decoding) explain(err error, prefixed bool) error {
	switch _, _, other := d.check(!prefixed); {
	case other != nil:
		return err
	case prefixed:
		return errors.New("the buffer has no size prefix; leave out --size-prefixed")
	}
	return errors.New("the buffer starts with its size; add --size-prefixed")
}
