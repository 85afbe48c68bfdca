package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hash"
)

func hashCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "hash [SCHEMA...]",
		Short: "Print the contract hash",
		Long: `Print the hash of each of the manifest's contracts, or of the schemas named.
Where there are several, each hash is followed by its schema's path.`,
		Example: `  pluginart hash
  pluginart hash api.fbs`,
	}
	contracts := contractFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		m, list, err := contracts(args)
		if err != nil {
			return err
		}
		if len(list) == 0 {
			return fmt.Errorf("%s has no [[contracts]]; name a schema", m.Path)
		}
		var lines string
		for _, c := range list {
			res, err := gen.Load(c)
			if err != nil {
				return err
			}
			lines += hash.Of(res.Schema)
			if len(list) > 1 {
				lines += "  " + gen.Display(c.Schema)
			}
			lines += "\n"
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), lines)
		return err
	}
	return cmd
}
