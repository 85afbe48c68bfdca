// This Hipcheck plugin tells other plugins whether a file is a compiled program.
package main

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/pluginart/pluginart/examples/hipcheck/gen/acme"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func main() { plugin.Main(acme.NewSniffService(sniffer{})) }

// formats names each format by the first four bytes of its files.
var formats = map[string]string{
	"\x7fELF":          "ELF",
	"MZ\x90\x00":       "PE",
	"\xcf\xfa\xed\xfe": "Mach-O",
	"\x00asm":          "WebAssembly",
}

type sniffer struct{}

func (sniffer) Format(_ context.Context, path *acme.Text) (*acme.Text, error) {
	file, err := os.Open(path.Value)
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.LimitReader(file, 4))
	return &acme.Text{Value: formats[string(start)]}, errors.Join(err, file.Close())
}
