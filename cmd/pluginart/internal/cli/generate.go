package cli

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

func generateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "generate [SCHEMA]",
		Short: "Generate types, clients and handlers",
		Long: `Generate the code for every contract of the manifest, or for one schema.

Unchanged files are not touched, generated files that are no longer wanted are
removed, and other files are never overwritten. If flatc is installed, its view
of each schema is compared with pluginart's.`,
		Example: `  pluginart generate
  pluginart generate --check
  pluginart generate api.fbs --go gen/api -I third_party/fbs`,
		Args: arguments(0, 1),
	}
	var opts gen.Options
	contracts := contractFlags(cmd)
	check := cmd.Flags().Bool("check", false, "write nothing; print a diff and exit 1 if anything is out of date")
	cmd.Flags().StringVar(&opts.Flatc, "flatc", "", "the `PATH` of flatc (default: $FLATC, or else flatc on PATH)")
	cmd.Flags().BoolVar(&opts.RequireFlatc, "require-flatc", false, "fail if flatc is missing or too old for a schema")
	cmd.Flags().BoolVar(&opts.AddRuntime, "add-runtime", false, "add the runtime to the Go, Python or Node project of the output, if that lacks it")
	runtime := cmd.Flags().String("runtime", "", "import the Go runtime from an application's SDK, at this import `PATH`")
	var folders manifest.Contract
	for _, lang := range gen.Languages {
		cmd.Flags().StringVar(lang.Folder(&folders), lang.Name, "", "write SCHEMA's "+lang.Name+" code into `DIR`")
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := resolveFolders(&folders, len(args) > 0); err != nil {
			return err
		}
		if *runtime != "" && folders.Go == "" {
			return usagef("--runtime goes with a schema and --go; a manifest has [runtime]")
		}
		opts.Notes = cmd.ErrOrStderr()
		makePlan := func() (*gen.Plan, error) {
			m, named, err := contracts(args)
			if err != nil {
				return nil, err
			}
			if m != nil {
				return gen.Project(cmd.Context(), m, opts)
			}
			folders.Schema, folders.Include = named[0].Schema, named[0].Include
			return gen.Contract(cmd.Context(), folders, manifest.Runtime{Import: *runtime}, opts)
		}
		if *check {
			return printDrift(cmd, makePlan)
		}
		changes, err := gen.Write(cmd.Context(), makePlan)
		if err == nil {
			gen.Report(cmd.ErrOrStderr(), changes)
		}
		return err
	}
	return cmd
}

func resolveFolders(c *manifest.Contract, wanted bool) (err error) {
	given := false
	for _, lang := range gen.Languages {
		if dir := lang.Folder(c); *dir != "" && err == nil {
			*dir, err = fspath.Abs(*dir)
			given = true
		}
	}
	switch {
	case wanted && !given:
		return usagef("name an output folder, as in --go gen/api")
	case given && !wanted:
		return usagef("an output folder goes with a schema on the command line")
	}
	return err
}

func printDrift(cmd *cobra.Command, makePlan func() (*gen.Plan, error)) error {
	plan, err := makePlan()
	if err != nil {
		return err
	}
	changes, err := plan.Changes()
	if err != nil || len(changes) == 0 {
		return err
	}
	for _, c := range changes {
		if _, err := io.WriteString(cmd.OutOrStdout(), paint(cmd.OutOrStdout(), string(c.Diff()), diffColours)); err != nil {
			return err
		}
	}
	return errors.New("the generated code is out of date; run `pluginart generate`")
}
