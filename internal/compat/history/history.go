package history

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/textfile"
)

// Version is a contract of today with its schema in a commit.
type Version struct {
	Now  *manifest.Contract // nil if it has left the manifest
	Then *schema.Schema     // nil if it is new
}

// At returns what contracts were in the commit ref. If they are those of a
// manifest m, which may be nil, then that commit's manifest says where their
// files were, and contracts that have left it since are returned too.
func At(ctx context.Context, ref string, m *manifest.Manifest, contracts []manifest.Contract) ([]Version, error) {
	dir := "."
	if m != nil {
		dir = m.Dir
	} else if len(contracts) > 0 {
		dir = filepath.Dir(fspath.Clean(contracts[0].Schema))
	}
	r, err := open(ctx, dir, ref)
	if err != nil {
		return nil, err
	}
	former, err := r.contracts(ctx, m)
	if err != nil {
		return nil, fmt.Errorf("in %s: %w", ref, err)
	}
	var versions []Version
	for _, p := range pairs(former, contracts) {
		then, err := r.load(ctx, p.then)
		if err != nil {
			return nil, fmt.Errorf("in %s: %w", ref, err)
		}
		versions = append(versions, Version{p.now, then})
	}
	return versions, nil
}

func (r *revision) contracts(ctx context.Context, m *manifest.Manifest) ([]manifest.Contract, error) {
	if m == nil {
		return nil, nil
	}
	data, err := r.readFile(ctx, m.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.Path, err)
	}
	former, err := manifest.Parse(m.Path, text)
	if err != nil {
		return nil, err
	}
	return former.Contracts, nil
}

// load returns nil if the commit has no such schema.
func (r *revision) load(ctx context.Context, c manifest.Contract) (*schema.Schema, error) {
	if _, err := r.readFile(ctx, c.Schema); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	res, err := idl.Load(c.Schema, idl.Options{
		Includes: c.Include,
		ReadFile: func(path string) ([]byte, error) { return r.readFile(ctx, path) },
	})
	if err != nil {
		return nil, err
	}
	return res.Schema, nil
}

type pair struct {
	then manifest.Contract
	now  *manifest.Contract
}

// pairs follows contracts whose files have moved, by the surest sign first.
func pairs(former, current []manifest.Contract) []pair {
	former = slices.Clone(former)
	out, found, left := make([]pair, len(current)), make([]bool, len(current)), len(current)
	for i := range current {
		out[i] = pair{current[i], &current[i]}
	}
	for _, same := range []func(a, b manifest.Contract) bool{
		func(a, b manifest.Contract) bool { return a.Schema == b.Schema },
		func(a, b manifest.Contract) bool {
			return a.Go != "" && a.Go == b.Go || a.Python != "" && a.Python == b.Python || a.TypeScript != "" && a.TypeScript == b.TypeScript
		},
		func(a, b manifest.Contract) bool { return filepath.Base(a.Schema) == filepath.Base(b.Schema) },
		func(_, _ manifest.Contract) bool { return left == 1 && len(former) == 1 },
	} {
		for i, now := range current {
			if j := slices.IndexFunc(former, func(then manifest.Contract) bool { return same(then, now) }); j >= 0 && !found[i] {
				out[i].then, found[i] = former[j], true
				former, left = slices.Delete(former, j, j+1), left-1
			}
		}
	}
	for _, then := range former {
		out = append(out, pair{then: then})
	}
	return out
}
