package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/repository"
)

func publishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publish SOURCE DESTINATION",
		Short: "Copy packages to an OCI registry or a folder",
		Long: `Copy the releases that the destination lacks, and then the index with its signature.
What is published already never changes. A registry's login is that of docker login.`,
		Example: `  pluginart publish dist oci://registry.example/me/hello
  pluginart publish oci://registry.example/me/hello mirror`,
		Args: arguments(2, 2),
	}
	logger, oldKey := verboseFlag(cmd), oldKeyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		replaced, err := oldKey()
		if err != nil {
			return err
		}
		opts := repository.Options{Logger: logger()}
		from, err := repository.Open(args[0], "", opts)
		if err != nil {
			return err
		}
		to, err := repository.Open(args[1], "", opts)
		if err != nil {
			return err
		}
		index, err := repository.Publish(cmd.Context(), from, to, replaced, func(item repository.Item) {
			cmd.PrintErrf("sent %s (%s)\n", item.File(), byteCount(item.Size))
		})
		if err != nil {
			return err
		}
		cmd.PrintErrf("published %s to %s\n", index.Name, to.Address)
		if !index.Signed() {
			cmd.PrintErrln("warning: it is not signed, so users must install it with --allow-unsigned; package with --sign")
		}
		return nil
	}
	return cmd
}
