package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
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
	conversion(cmd, codec.MaxSize, func(s *schema.Schema, table *schema.Table, buf []byte) ([]byte, error) {
		if id := s.FileIdentifier; table == s.Root && id != "" && len(buf) >= 8 && string(buf[4:8]) != id && !*anyIdentifier {
			return nil, fmt.Errorf("the file identifier is %q, not the schema's %q; --raw-binary decodes it all the same", buf[4:8], id)
		}
		opts := dynamic.Options{Defaults: *defaults, Indent: "  "}
		if *compact {
			opts.Indent = ""
		}
		text, err := dynamic.Decode(s, table, buf, opts)
		return append(text, '\n'), err
	})
	return cmd
}
