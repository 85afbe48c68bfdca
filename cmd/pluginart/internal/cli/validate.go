package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/gen"
)

func validateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate [SCHEMA...]",
		Short: "Check the manifest and its schemas",
		Long:  "Check the manifest, its schemas and its plugins' config, or the schemas named.\nNothing is written or started.",
		Example: `  pluginart validate
  pluginart validate api.fbs -I third_party/fbs
  pluginart validate --json-schema > pluginart.schema.json`,
	}
	contracts := contractFlags(cmd)
	jsonSchema := cmd.Flags().Bool("json-schema", false, "check nothing; print the manifest's JSON Schema, for an editor")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *jsonSchema && len(args) > 0 {
			return usagef("--json-schema takes no schema: it describes the manifest")
		} else if *jsonSchema {
			data, err := pluginart.Runtimes.ReadFile("docs/pluginart.schema.json")
			if err == nil {
				_, err = cmd.OutOrStdout().Write(data)
			}
			return err
		}
		m, list, err := contracts(args)
		if err == nil {
			err = gen.Validate(list, cmd.ErrOrStderr())
		}
		if err == nil && m != nil {
			for _, warning := range m.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			err = project.CheckConfigs(m, cmd.ErrOrStderr())
		}
		if err != nil {
			return err
		}
		if m != nil {
			args = append(args, m.Path)
		}
		for _, name := range args {
			if _, err := fmt.Fprintf(cmd.OutOrStdout(), "%s: ok\n", name); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}
