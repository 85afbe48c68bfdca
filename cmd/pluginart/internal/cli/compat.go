package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/compat"
	"github.com/pluginart/pluginart/internal/compat/history"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

func compatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compat {OLD NEW | --against GITREF [SCHEMA...]}",
		Short: "List breaking changes between two versions of a schema",
		Long: `Compare two schemas, or compare each of the manifest's contracts, or the schemas
named, with what it was in a git commit.

A wire break makes old and new programs misread or refuse each other, and gives
exit code 1. A source break, such as a rename, only means that code needs editing.`,
		Example: `  pluginart compat v1/api.fbs v2/api.fbs
  pluginart compat --against origin/main --format json`,
	}
	against := cmd.Flags().String("against", "", "compare with the commit `GITREF`")
	all := cmd.Flags().Bool("all", false, "list safe changes too")
	contracts, output := contractFlags(cmd), outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *against == "" && (len(args) != 2 || cmd.Flags().Changed("against")) {
			return usagef("name the old and the new schema, or a commit with --against")
		}
		m, list, err := contracts(args)
		if err != nil {
			return err
		}
		versions, err := compatVersions(cmd, *against, m, list)
		if err != nil {
			return err
		}
		findings, rehashed, err := compareVersions(cmd, *against, versions)
		if err != nil {
			return err
		}
		report := newCompatReport(findings, *against, *all)
		if err := output(paint(cmd.OutOrStdout(), report.text(), compatColours), report); err != nil {
			return err
		}
		if !report.Compatible {
			return errReported
		}
		if rehashed {
			cmd.PrintErrln(`note: the hash changed, so hosts on compatibility = "exact", the default, will still refuse the other version; "compatible" accepts it`)
		}
		return nil
	}
	return cmd
}

func compatVersions(cmd *cobra.Command, ref string, m *manifest.Manifest, list []manifest.Contract) ([]history.Version, error) {
	if ref == "" {
		old, err := gen.Load(list[0])
		if err != nil {
			return nil, err
		}
		return []history.Version{{Now: &list[1], Then: old.Schema}}, nil
	}
	versions, err := history.At(cmd.Context(), ref, m, list)
	if err == nil && len(versions) == 0 {
		err = fmt.Errorf("%s has no [[contracts]]; name a schema", m.Path)
	}
	return versions, err
}

func compareVersions(cmd *cobra.Command, ref string, versions []history.Version) (findings []compat.Finding, rehashed bool, _ error) {
	for _, v := range versions {
		now := &schema.Schema{}
		if v.Now != nil {
			res, err := gen.Load(*v.Now)
			if err != nil {
				return nil, false, err
			}
			now = res.Schema
		}
		if v.Then != nil {
			findings = append(findings, compat.Compare(v.Then, now)...)
			rehashed = rehashed || hash.Of(v.Then) != hash.Of(now)
		} else if v.Now != nil {
			cmd.PrintErrf("%s is not in %s, so there is nothing to compare it with\n", gen.Display(v.Now.Schema), ref)
		}
	}
	return findings, rehashed, nil
}

// compatReport is the output of --format json, which docs/evolution.md describes.
type compatReport struct {
	Compatible bool            `json:"compatible"`
	Wire       int             `json:"wire"`
	Source     int             `json:"source"`
	Safe       int             `json:"safe"`
	Findings   []compatFinding `json:"findings"`
}

type compatFinding struct {
	Rule    string       `json:"rule"`
	Level   compat.Level `json:"level"`
	Subject string       `json:"subject"`
	Message string       `json:"message"`
	Ref     string       `json:"ref,omitempty"`
	File    string       `json:"file,omitempty"`
	Line    int          `json:"line,omitempty"`
	Column  int          `json:"column,omitempty"`
}

func newCompatReport(findings []compat.Finding, ref string, all bool) compatReport {
	r := compatReport{Findings: []compatFinding{}}
	counts := map[compat.Level]*int{compat.Wire: &r.Wire, compat.Source: &r.Source, compat.Safe: &r.Safe}
	seen := map[compatFinding]bool{} // Contracts may share an included file.
	for _, f := range findings {
		out := compatFinding{Rule: f.Rule.ID, Level: f.Rule.Level, Subject: f.Subject, Message: f.Message, Line: f.Pos.Line, Column: f.Pos.Column}
		if f.Pos.File != "" {
			out.File = gen.Display(f.Pos.File)
		}
		if f.InOld() {
			out.Ref = ref
		}
		if !seen[out] {
			seen[out] = true
			*counts[out.Level]++
			r.Findings = append(r.Findings, out)
		}
	}
	r.Findings = slices.DeleteFunc(r.Findings, func(f compatFinding) bool { return f.Level == compat.Safe && !all })
	r.Compatible = r.Wire == 0
	return r
}

func (r compatReport) text() string {
	var b strings.Builder
	for _, f := range r.Findings {
		if f.Ref != "" {
			b.WriteString(f.Ref + ":")
		}
		if f.File != "" {
			fmt.Fprintf(&b, "%s:%d:%d: ", f.File, f.Line, f.Column)
		}
		fmt.Fprintf(&b, "%s: %s [%s]\n", f.Level, f.Message, f.Rule)
	}
	verdict := "compatible"
	if !r.Compatible {
		verdict = "breaking"
	}
	fmt.Fprintf(&b, "%s: %d wire, %d source, %d safe\n", verdict, r.Wire, r.Source, r.Safe)
	return b.String()
}
