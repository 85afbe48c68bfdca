package server

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type serviceJSON struct {
	Name       string `json:"name"`
	Hash       string `json:"hash"`
	Descriptor string `json:"descriptor,omitempty"`
}

func serviceOf(info *rpc.ServiceInfo) serviceJSON {
	return serviceJSON{Name: info.Name, Hash: info.Contract.Hash}
}

func (s serviceJSON) info() *rpc.ServiceInfo {
	return &rpc.ServiceInfo{Name: s.Name, Contract: &rpc.Contract{Hash: s.Hash, Descriptor: s.Descriptor}}
}

type errorJSON struct {
	Code    rpc.Code `json:"code"`
	Message string   `json:"message"`
	Plugin  string   `json:"plugin"`
}

func errorOf(err error) *errorJSON {
	if e := rpc.AsError(err); e != nil {
		return &errorJSON{e.Code, e.Message, e.Plugin}
	}
	return nil
}

func statusOf(s host.Status) map[string]any {
	return map[string]any{
		"name": s.Name, "state": s.State, "version": s.Version, "pid": s.PID, "run": s.Run, "restarts": s.Restarts,
		"in_flight": s.InFlight, "last_error": errorOf(s.LastError),
		"instances": mapped(s.Instances, func(in host.InstanceStatus) map[string]any {
			return map[string]any{"state": in.State, "address": in.Address, "pid": in.PID, "run": in.Run, "in_flight": in.InFlight}
		}),
	}
}

func eventOf(e host.Event) map[string]any {
	return map[string]any{
		"time": e.Time.UTC().Format(time.RFC3339Nano), "plugin": e.Plugin, "kind": e.Kind, "pid": e.PID, "run": e.Run, "error": errorOf(e.Err),
	}
}

// mapped never returns nil, which JSON would show as null.
func mapped[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

// parseSpecs reads entries with a manifest's keys by writing them as one, so that every key
// has one reader. Paths start from the manifest's folder, or else the working one.
func (c *control) parseSpecs(entries []map[string]any) ([]host.Spec, error) {
	text, entryAt := "version = 1\n", []int{0, 0} // by line
	for i, entry := range entries {
		keys := keysOf(entry)
		text += "[[plugins]]\n"
		for _, key := range keys {
			text += key.Name + " = " + manifest.Literal(key.Value) + "\n"
		}
		entryAt = append(entryAt, slices.Repeat([]int{i}, 1+len(keys))...)
	}
	dir, _ := filepath.Split(c.manifest)
	specs, err := host.ParseManifest(dir+"specs", text)
	if err == nil {
		return specs, nil
	}
	position := regexp.MustCompile(regexp.QuoteMeta(dir) + `specs:(\d+)(:\d+)?`)
	return nil, rpc.Errorf(rpc.InvalidArgument, "%s", position.ReplaceAllStringFunc(err.Error(), func(match string) string {
		line, _ := strconv.Atoi(position.FindStringSubmatch(match)[1])
		return fmt.Sprintf("specs[%d]", entryAt[min(line, len(entryAt)-1)])
	}))
}

// keysOf leaves out null, which TOML lacks.
func keysOf(object map[string]any) (keys []manifest.Key) {
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if object[name] != nil {
			keys = append(keys, manifest.Key{Name: manifest.Literal(name), Value: tomlValue(object[name])})
		}
	}
	return keys
}

// tomlValue returns a JSON value as manifest.Literal takes it.
func tomlValue(value any) any {
	switch value := value.(type) {
	case map[string]any:
		return keysOf(value)
	case []any:
		items := mapped(value, func(item any) string { return manifest.Literal(tomlValue(item)) })
		return json.Number("[" + strings.Join(items, ", ") + "]") // Like any number, it is written as it stands.
	}
	return value
}
