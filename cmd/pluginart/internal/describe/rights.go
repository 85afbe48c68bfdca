package describe

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/runtime/host"
)

// Rights is what a plugin's settings hold it to. Its JSON has the manifest's keys.
type Rights struct {
	Sandbox   *grants    `json:"sandbox,omitempty"`
	Resources *resources `json:"resources,omitempty"`
	Services  []string   `json:"host_services,omitzero"` // A plugin's "services" are those that it serves.
}

type grants struct {
	Read         []string `json:"read,omitempty"`
	Write        []string `json:"write,omitempty"`
	Network      bool     `json:"network"`
	Subprocesses bool     `json:"subprocesses"`
}

type resources struct {
	Memory int64 `json:"memory"`
}

// RightsOf reads them from a spec.
func RightsOf(spec host.Spec) Rights {
	r := Rights{Sandbox: (*grants)(spec.Sandbox), Services: spec.Services}
	if spec.Memory > 0 {
		r.Resources = &resources{spec.Memory}
	}
	return r
}

// text returns comment lines, and none for a plugin that has all of its user's rights.
func (r Rights) text() (text string) {
	if r.Sandbox != nil {
		text += fmt.Sprintf("// Sandboxed, and granted: %s\n", sandbox.Rights(*r.Sandbox))
	}
	if r.Resources != nil {
		text += fmt.Sprintf("// Memory: at most %g MiB\n", float64(r.Resources.Memory)/(1<<20))
	}
	if r.Services != nil {
		text += fmt.Sprintf("// Of the host's services, it may call: %s\n", cmp.Or(strings.Join(r.Services, ", "), "none"))
	}
	return text
}
