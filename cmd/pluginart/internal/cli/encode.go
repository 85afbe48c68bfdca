package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/dynamic"
)

func encodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "encode --schema SCHEMA [--type TABLE] [FILE]",
		Short: "Turn JSON into a FlatBuffer",
		Long:  "Read JSON, in flatc's dialect, from FILE or stdin, and write the FlatBuffer to stdout.",
		Example: `  pluginart encode --schema api.fbs --type GreetRequest request.json -o request.bin
  echo '{name: "Ada"}' | pluginart encode --schema api.fbs --type GreetRequest > request.bin`,
	}
	prefixed := cmd.Flags().Bool("size-prefixed", false, "put the buffer's length before it")
	conversion(cmd, dynamic.MaxTextBytes, func(m message) (func(io.Writer) error, error) {
		buf, err := dynamic.Encoding{
			SizePrefixed: *prefixed,
			Warn:         func(e *dynamic.Error) { _, _ = fmt.Fprintln(cmd.ErrOrStderr(), "warning:", e.In(m.name)) },
		}.Encode(m.schema, m.table, m.data)
		return func(w io.Writer) error {
			_, err := w.Write(buf)
			return err
		}, err
	})
	return cmd
}
