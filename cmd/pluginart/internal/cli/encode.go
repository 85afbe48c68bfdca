package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

func encodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "encode --schema SCHEMA [--type TABLE] [FILE]",
		Short: "Turn JSON into a FlatBuffer",
		Long:  "Read JSON, in flatc's dialect, from FILE or stdin, and write the FlatBuffer to stdout.",
		Example: `  pluginart encode --schema api.fbs --type GreetRequest request.json -o request.bin
  echo '{name: "Ada"}' | pluginart encode --schema api.fbs --type GreetRequest > request.bin`,
	}
	conversion(cmd, dynamic.MaxTextBytes, dynamic.Encode)
	return cmd
}

// conversion makes cmd a filter that converts one message of at most limit bytes.
func conversion(cmd *cobra.Command, limit int64, convert func(*schema.Schema, *schema.Table, []byte) ([]byte, error)) {
	var contract manifest.Contract
	cmd.Flags().StringVar(&contract.Schema, "schema", "", "the `SCHEMA` file")
	cmd.Flags().StringArrayVarP(&contract.Include, "include", "I", nil, "look for included schemas in `DIR` too; may be repeated")
	typeName := cmd.Flags().String("type", "", "the message's `TABLE` (default: the schema's root_type, or its only table)")
	output := cmd.Flags().StringP("output", "o", "", "write to `FILE` instead of stdout")
	cmd.Args = arguments(0, 1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if contract.Schema == "" {
			return usagef("name the schema with --schema")
		}
		res, err := gen.Load(contract)
		if err != nil {
			return err
		}
		table, err := dynamic.FindTable(res.Schema, *typeName)
		if err != nil {
			return usagef("--type: %v", err)
		}
		name, in, err := readMessage(cmd, args, limit)
		if err != nil {
			return err
		}
		out, err := convert(res.Schema, table, in)
		if e, ok := errors.AsType[*dynamic.Error](err); ok && e.Line > 0 {
			return errors.New(e.In(name))
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if *output != "" && *output != "-" {
			return os.WriteFile(*output, out, 0o666)
		}
		_, err = cmd.OutOrStdout().Write(out)
		return err
	}
}

func readMessage(cmd *cobra.Command, args []string, limit int64) (name string, data []byte, err error) {
	name, r := "stdin", cmd.InOrStdin()
	if len(args) > 0 && args[0] != "-" {
		f, err := os.Open(args[0])
		if err != nil {
			return "", nil, err
		}
		defer func() { _ = f.Close() }()
		name, r = args[0], f
	}
	done := make(chan error, 1) // A read from a terminal cannot be cancelled, only left.
	var read []byte
	go func() {
		var err error
		read, err = io.ReadAll(io.LimitReader(r, limit+1))
		done <- err
	}()
	select {
	case <-cmd.Context().Done():
		return "", nil, cmd.Context().Err()
	case err = <-done:
	}
	if err == nil && int64(len(read)) > limit {
		err = fmt.Errorf("%s is larger than the limit of %d bytes", name, limit)
	}
	return name, read, err
}
