package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

// message is what encode or decode was given.
type message struct {
	name   string // of its file
	data   []byte
	schema *schema.Schema
	table  *schema.Table
}

// conversion makes cmd a filter that converts one message of at most limit bytes.
// convert finds every fault in the message; only then is the output opened.
func conversion(cmd *cobra.Command, limit int64, convert func(message) (write func(io.Writer) error, err error)) {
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
		m := message{schema: res.Schema}
		m.schema.DropForms()
		if m.table, err = dynamic.FindTable(m.schema, *typeName); err != nil {
			return usagef("--type: %v", err)
		}
		// The heap is a few large buffers without pointers: collecting often costs little, and doubling it a lot.
		defer debug.SetGCPercent(debug.SetGCPercent(20))
		if m.name, m.data, err = readMessage(cmd, args, limit); err != nil {
			return err
		}
		write, err := convert(m)
		if e, ok := errors.AsType[*dynamic.Error](err); ok && e.Line > 0 {
			return errors.New(e.In(m.name))
		} else if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
		if *output == "" || *output == "-" {
			return write(cmd.OutOrStdout())
		}
		f, err := os.Create(*output)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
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
		read, err = readAtMost(name, r, limit)
		done <- err
	}()
	select {
	case <-cmd.Context().Done():
		return "", nil, cmd.Context().Err()
	case err = <-done:
		return name, read, err
	}
}

// readAtMost refuses input by its size, and otherwise holds it in memory just once.
func readAtMost(name string, r io.Reader, limit int64) ([]byte, error) {
	size := fileSize(r)
	if size == 0 { // A pipe, whose size shows only at its end. A long one waits in a file.
		const short = 32 << 20
		head, err := io.ReadAll(io.LimitReader(r, short))
		if err != nil || len(head) < short {
			return head, err
		}
		spool, err := os.CreateTemp("", "pluginart-")
		if err != nil {
			return nil, fmt.Errorf("%s is long, so name it as a file or set TMPDIR: %w", name, err)
		}
		_ = os.Remove(spool.Name()) // At once, where the system allows it.
		defer func() { _, _ = spool.Close(), os.Remove(spool.Name()) }()
		if size, err = io.Copy(spool, io.LimitReader(io.MultiReader(bytes.NewReader(head), r), limit+1)); err != nil {
			return nil, err
		}
		r = io.NewSectionReader(spool, 0, size)
	}
	if size > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", name, limit)
	}
	data := make([]byte, size)
	n, err := io.ReadFull(r, data)
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) { // Stdin may start past the beginning of its file.
		err = nil
	}
	return data[:n], err
}

func fileSize(r io.Reader) int64 {
	if f, ok := r.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}
