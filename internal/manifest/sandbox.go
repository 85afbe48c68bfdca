package manifest

// Sandbox is what a sandboxed program is granted beyond what it needs to run.
type Sandbox struct {
	Read, Write  []string // files and folders
	Network      bool
	Subprocesses bool
}

// readSandbox replaces a default whole, so that an entry shows all of a plugin's rights.
func readSandbox(p *Plugin, v value) {
	p.Sandbox, p.NoSandbox = new(Sandbox), false
	switch v.data.(type) {
	case bool:
		if !v.boolean() {
			p.Sandbox, p.NoSandbox = nil, true
		}
	case map[string]any:
		v.fields(map[string]func(value){
			"read":         func(v value) { p.Sandbox.Read = v.each(value.path) },
			"write":        func(v value) { p.Sandbox.Write = v.each(value.path) },
			"network":      func(v value) { p.Sandbox.Network = v.boolean() },
			"subprocesses": func(v value) { p.Sandbox.Subprocesses = v.boolean() },
		})
	default:
		v.want(`true, false or a table such as { read = ["docs"] }`)
	}
}

// checkProgramResources leaves a program the limits that apply to it. Those of
// [defaults] are for containers, and reach a program only in a sandbox.
func checkProgramResources(p *Plugin, own map[string]value) {
	var resources map[string]value
	if _, ok := own["resources"].data.(map[string]any); ok {
		resources = own["resources"].table()
	}
	if cpus, ok := resources["cpus"]; ok {
		cpus.fail("only a container's processors can be limited; for a program there is memory")
	}
	p.Resources.CPUs = 0
	if _, ok := resources["memory"]; !ok && p.Sandbox == nil {
		p.Resources.Memory = 0
	}
}
