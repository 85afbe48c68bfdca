package install

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/internal/compat"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// job is the work for one plugin.
type job struct {
	entry  *manifest.Plugin // as it is to be, but for new rights
	isNew  bool
	keys   []manifest.Key // that make it so
	grant  installed.Rights
	newest bool // do not keep to the lock
	spare  bool // it need not be packaged for this machine
	heir   bool // the request gives the entry to another author or package
	freed  bool // the request takes the entry's sandbox away

	source *repository.Repository
	index  *repository.Index // nil until it is needed
}

// notForHere is the error for a release with no archive for this machine.
type notForHere struct{ error }

// edit makes the job's changes to a manifest's text.
func (j *job) edit(path, text string) (_ string, err error) {
	if j.isNew {
		text, err = manifest.AddPlugin(path, text, j.entry.Name, j.keys...)
	} else if j.keys != nil {
		text, err = manifest.SetKeys(path, text, j.entry.Name, j.keys...)
	}
	if keys := j.grantKeys(text); err == nil && keys != nil {
		text, err = manifest.SetKeys(path, text, j.entry.Name, keys...)
	}
	return text, err
}

func (s *session) run(ctx context.Context, j *job) (Plugin, error) {
	plugin, err := s.settle(ctx, j)
	if isDiskFull(err) {
		err = fmt.Errorf("the disk is full; make room and try again: %w", err)
	}
	if err != nil {
		verb := "install"
		if j.newest && j.keys == nil {
			verb = "update"
		}
		return Plugin{}, fmt.Errorf("%s %s: %w", verb, j.entry.Name, err)
	}
	return plugin, nil
}

func (s *session) settle(ctx context.Context, j *job) (plugin Plugin, err error) {
	if j.source == nil {
		if j.source, err = s.open(j.entry.Source, ""); err != nil {
			return plugin, err
		}
	}
	pin, _ := s.lock.Find(j.entry)
	old := pin
	if old == nil {
		old = s.lock.Named(j.entry.Name)
	}
	if old != nil && (j.isNew || old.Package != j.entry.Package) {
		pin, old = nil, nil
	}
	unlocked := pin == nil
	if unlocked || j.newest {
		if pin, err = s.choose(ctx, j, old); err != nil {
			return plugin, err
		}
	}
	platform, elsewhere := pin.PlatformHere()
	if elsewhere != nil && (!j.spare || !unlocked) {
		return plugin, notForHere{elsewhere}
	}
	if elsewhere == nil && s.foreseesRefusal(j.entry, pin) { // Nobody is asked in vain. Only the archive can tell what differs.
		files, err := s.fetch(ctx, j, pin, platform)
		if err == nil {
			err = s.vetContracts(ctx, j, files.Description)
		}
		if err != nil {
			return plugin, err
		}
	}
	if err := s.approve(ctx, j, pin, old); err != nil {
		return plugin, err
	}
	if elsewhere != nil { // The lock is for the other machines too.
		return plugin, cmp.Or(s.record(ctx, j, pin), error(notForHere{elsewhere}))
	}
	files, err := s.fetch(ctx, j, pin, platform)
	if err == nil {
		err = s.vet(ctx, j, files.Description, old != nil && old.Version != pin.Version)
	}
	if err == nil {
		err = s.place(files)
	}
	if err != nil {
		return plugin, err
	}
	plugin = Plugin{Name: pin.Name, Source: shownSource(s.manifest, j.entry), Version: pin.Version}
	if old != nil && (files.wasThere || old.Version != pin.Version) {
		plugin.Previous = old.Version
		s.keep(old)
	}
	if err := s.record(ctx, j, pin); err != nil {
		return plugin, err
	}
	s.keep(pin) // The lock may next change by other means, such as a checkout.
	return plugin, nil
}

// record writes the entry and the pin, which is what makes hosts run the new files.
func (s *session) record(ctx context.Context, j *job, pin *installed.Pin) error {
	return s.commit(ctx, func(text string, lock installed.Lock) (string, installed.Lock, error) {
		text, err := j.edit(s.Manifest, text)
		if err != nil {
			return "", nil, err
		}
		entry, err := entryIn(s.Manifest, text, pin.Name)
		if err == nil {
			_, err = installed.Lock{*pin}.Find(entry)
		}
		if err != nil {
			return "", nil, fmt.Errorf("the manifest was changed meanwhile: %w", err)
		}
		return text, lock.With(pin.Name, *pin), nil
	})
}

// trust fails unless the job's index is its author's, and for its package.
func (s *session) trust(j *job) error {
	switch {
	case j.entry.Key != "":
		if err := j.index.Verify(j.entry.Key); err != nil {
			return fmt.Errorf("%s: %w", j.source.Address, err)
		}
	case j.source.Remote && !s.AllowUnsigned && j.index.Signed():
		return fmt.Errorf("%s is signed, but there is no key to verify it with, so %w", j.source.Address, ErrUnsigned)
	case j.source.Remote && !s.AllowUnsigned:
		return fmt.Errorf("%s is not signed, so %w", j.source.Address, ErrUnsigned)
	}
	if j.index.Name == j.entry.Package {
		return nil
	}
	err := fmt.Errorf("%s holds the package %s, not %s", j.source.Address, j.index.Name, j.entry.Package)
	if j.isNew {
		return fmt.Errorf("%w; correct the source, or the package that you named", err)
	}
	return fmt.Errorf("%w; if that is the one you mean, give the plugin's entry `package = %q`", err, j.index.Name)
}

// choose picks a release from the index. Old is the plugin's pin so far, or nil.
func (s *session) choose(ctx context.Context, j *job, old *installed.Pin) (_ *installed.Pin, err error) {
	if j.index == nil {
		if j.index, err = j.source.Index(ctx); err != nil {
			return nil, err
		}
		if err := s.trust(j); err != nil {
			return nil, err
		}
	}
	wanted := j.entry.Version
	stillWanted := old != nil && (wanted == "" || installed.Within(old.Version, wanted))
	if stillWanted && !j.newest && j.index.Release(old.Version) != nil {
		wanted = old.Version
	}
	release, err := j.index.Newest(wanted)
	switch {
	case err != nil:
		return nil, err
	case stillWanted && repository.Compare(release.Version, old.Version) < 0:
		return nil, fmt.Errorf("the newest version at %s is %s, which is older than the locked %s; the source may be out of date. To go back, ask for version %[2]s", j.source.Address, release.Version, old.Version)
	case old != nil && release.Version == old.Version:
		if err := release.Extends(&old.Release); err != nil {
			return nil, fmt.Errorf("%s differs from the lock, and a published version must never change: %w", j.source.Address, err)
		}
	}
	return &installed.Pin{Name: j.entry.Name, Package: j.entry.Package, Key: j.entry.Key, Release: *release}, nil
}

// vet fails if the host would refuse the package, or could not start it in place of one that it can.
func (s *session) vet(ctx context.Context, j *job, d *installed.Description, replaces bool) error {
	if err := s.vetContracts(ctx, j, d); err != nil {
		return err
	}
	if d.Interpreter != nil {
		if _, err := d.Interpreter.Find(ctx, s.manifest.Dir); err != nil && replaces {
			return fmt.Errorf("version %s: %w", d.Version, err)
		} else if err != nil {
			s.log.WarnContext(ctx, "it cannot run here yet", "plugin", j.entry.Name, "error", err)
		}
	}
	s.warnOfSandbox(ctx, j)
	return nil
}

// foreseesRefusal reports whether the hashes in the index are enough to rule a release out.
func (s *session) foreseesRefusal(entry *manifest.Plugin, pin *installed.Pin) bool {
	pinned := entry.ContractHash == "" || pin.Services == nil // A lock lists no services.
	for _, served := range pin.Services {
		pinned = pinned || served.ContractHash == entry.ContractHash
		ours := s.versionsOf(served.Name)
		same := func(info *rpc.ServiceInfo) bool { return info.Contract.Hash == served.ContractHash }
		if entry.Compatibility != manifest.Compatible && len(ours) > 0 && !slices.ContainsFunc(ours, same) {
			return true
		}
	}
	return !pinned
}

// versionsOf returns the application's services of a name.
func (s *session) versionsOf(name string) []*rpc.ServiceInfo {
	return slices.DeleteFunc(slices.Clone(s.Services), func(info *rpc.ServiceInfo) bool { return info.Name != name || info.Contract == nil })
}

func (s *session) vetContracts(ctx context.Context, j *job, d *installed.Description) error {
	if err := s.checkContracts(ctx, j.entry, d); err != nil {
		if mismatch, ok := errors.AsType[*compat.MismatchError](err); ok && mismatch.Compatible && j.isNew {
			err = fmt.Errorf("%w\nthe plugin has no entry yet, so that key goes under [defaults] in %s", err, s.Manifest)
		}
		return fmt.Errorf("version %s: %w", d.Version, err)
	}
	return nil
}

func (s *session) checkContracts(ctx context.Context, entry *manifest.Plugin, d *installed.Description) error {
	if entry.ContractHash != "" && !slices.ContainsFunc(d.Services, func(s installed.Service) bool { return s.ContractHash == entry.ContractHash }) {
		return fmt.Errorf("contract_hash is %s, and the package serves no such contract", entry.ContractHash)
	}
	mode, used := compat.Exact, false
	if entry.Compatibility == manifest.Compatible {
		mode = compat.Compatible
	}
	for _, served := range d.Services {
		theirs, err := schema.ParseDescriptor([]byte(d.Contracts[served.ContractHash]))
		if err != nil || hash.Of(theirs) != served.ContractHash {
			return fmt.Errorf("the package does not hold the contract that it claims for %s", served.Name)
		}
		ours := s.versionsOf(served.Name)
		if used = used || len(ours) > 0; len(ours) > 0 {
			if err := acceptAny(ours, compat.Side{Name: "the package", Schema: theirs}, mode); err != nil {
				return err
			}
		}
	}
	if !used && len(s.Services) > 0 {
		s.log.WarnContext(ctx, "it serves none of this application's services", "plugin", entry.Name)
	}
	return nil
}

// acceptAny fails unless one of the application's versions of a service accepts the package's.
func acceptAny(ours []*rpc.ServiceInfo, theirs compat.Side, mode compat.Mode) (err error) {
	for _, info := range ours {
		var own *schema.Schema
		if own, err = schema.ParseDescriptor([]byte(info.Contract.Descriptor)); err != nil {
			return fmt.Errorf("the contract of %s: %w", info.Name, err)
		}
		if err = compat.Check(compat.Side{Name: "the application", Schema: own}, theirs, info.Name, mode); err == nil {
			return nil
		}
	}
	return err
}
