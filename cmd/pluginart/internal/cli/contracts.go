package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/manifest"
)

// contractFlags adds --manifest and --include, and returns a function that
// gives the schemas among the arguments, or else the manifest and its contracts.
func contractFlags(cmd *cobra.Command) func(args []string) (*manifest.Manifest, []manifest.Contract, error) {
	find := manifestFlag(cmd)
	includes := cmd.Flags().StringArrayP("include", "I", nil, "look for included schemas in `DIR` too; may be repeated")
	return func(args []string) (_ *manifest.Manifest, contracts []manifest.Contract, _ error) {
		switch {
		case len(args) > 0 && cmd.Flags().Changed("manifest"):
			return nil, nil, usagef("name a schema or a manifest, not both")
		case len(args) == 0 && len(*includes) > 0:
			return nil, nil, usagef("-I goes with a schema on the command line; a manifest has the key include")
		case len(args) == 0:
			m, err := loadManifest(find)
			if err != nil {
				return nil, nil, err
			}
			return m, m.Contracts, nil
		}
		for _, path := range args {
			contracts = append(contracts, manifest.Contract{Schema: path, Include: *includes})
		}
		return nil, contracts, nil
	}
}
