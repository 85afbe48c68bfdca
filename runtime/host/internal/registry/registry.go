// Package registry remembers on disk which services each plugin offers, so that
// they can be listed without starting it.
package registry

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/pluginart/pluginart/internal/textfile"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	folder       = ".pluginart"
	version      = 1
	maxFileBytes = 64 << 20
)

// Registry is the cache of one manifest's folder. Any number of processes may
// share it. A nil *Registry remembers nothing.
type Registry struct{ dir string }

// Open returns the registry beside a manifest. Nothing is created until Store.
func Open(manifestDir string) *Registry { return &Registry{filepath.Join(manifestDir, folder)} }

// record is a file's contents.
type record struct {
	Version     int               `json:"version"`
	Plugin      string            `json:"plugin"`
	Fingerprint string            `json:"fingerprint"`
	Services    []service         `json:"services"`
	Contracts   map[string]string `json:"contracts"` // descriptors by hash
	Checksum    string            `json:"checksum"`  // of the record with this and the next empty
	// PluginVersion is outside the checksum, so that readers which do not know it accept the record.
	PluginVersion string `json:"plugin_version,omitempty"`
}

type service struct {
	Name string `json:"name"`
	Hash string `json:"hash"`
}

func (r record) checksum() string {
	r.Checksum, r.PluginVersion = "", ""
	data, _ := json.Marshal(r) // Strings always encode.
	return fmt.Sprintf("%x", sha256.Sum256(data))
}

// path is made from a digest, since a name may not suit the file system.
func (r *Registry) path(plugin string) string {
	digest := sha256.Sum256([]byte(plugin))
	return filepath.Join(r.dir, "descriptions", fmt.Sprintf("%x.json", digest[:12]))
}

func (r *Registry) read(plugin string) ([]byte, error) {
	path := r.path(plugin)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil, os.ErrNotExist
	}
	return textfile.ReadBytes(path, maxFileBytes)
}

// Load returns what was stored for the plugin under this fingerprint. A file that
// is damaged, or of another version, counts as absent.
func (r *Registry) Load(plugin, fingerprint string) (infos []*rpc.ServiceInfo, pluginVersion string, ok bool) {
	if r == nil {
		return nil, "", false
	}
	var rec record
	data, err := r.read(plugin)
	if err != nil || json.Unmarshal(data, &rec) != nil {
		return nil, "", false
	}
	if rec.Version != version || rec.Plugin != plugin || rec.Fingerprint != fingerprint || rec.Checksum != rec.checksum() {
		return nil, "", false
	}
	contracts := map[string]*rpc.Contract{}
	for hash, descriptor := range rec.Contracts {
		contracts[hash] = &rpc.Contract{Hash: hash, Descriptor: descriptor}
	}
	infos = make([]*rpc.ServiceInfo, len(rec.Services))
	for i, s := range rec.Services {
		if contracts[s.Hash] == nil {
			return nil, "", false
		}
		infos[i] = &rpc.ServiceInfo{Name: s.Name, Contract: contracts[s.Hash]}
	}
	return infos, rec.PluginVersion, true
}

// Store replaces what is remembered of a plugin, whose services must be verified.
// A failure costs only a start the next time the services are asked for.
func (r *Registry) Store(plugin, fingerprint, pluginVersion string, infos []*rpc.ServiceInfo) error {
	if r == nil {
		return nil
	}
	rec := record{Version: version, Plugin: plugin, Fingerprint: fingerprint, PluginVersion: pluginVersion, Contracts: map[string]string{}}
	for _, info := range infos {
		rec.Services = append(rec.Services, service{info.Name, info.Contract.Hash})
		rec.Contracts[info.Contract.Hash] = info.Contract.Descriptor
	}
	rec.Checksum = rec.checksum()
	data, err := json.Marshal(rec)
	if err != nil {
		return err
	}
	if old, err := r.read(plugin); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(r.path(plugin)), 0o755); err != nil {
		return err
	}
	// The folder ignores itself, since a host may run in a project that does not.
	return errors.Join(replace(r.path(plugin), data), replace(filepath.Join(r.dir, ".gitignore"), []byte("*\n")))
}

// replace writes a file so that a reader sees all of it or none. It does not
// sync: the checksum shows what a power cut leaves.
func replace(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
