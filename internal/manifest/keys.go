package manifest

import (
	"net"
	"net/netip"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

// pluginKey says how to read one key of a plugin.
type pluginKey struct {
	read  func(*Plugin, value)
	types []string // those it applies to; nil for all
	own   bool     // not allowed in [defaults]
}

var (
	binaryOnly    = []string{TypeBinary}
	dockerOnly    = []string{TypeDocker}
	remoteOnly    = []string{TypeRemote}
	installedOnly = []string{TypeInstalled}
	programs      = []string{TypeBinary, TypeInstalled}
	built         = []string{TypeBinary, TypeDocker}
	launched      = []string{TypeBinary, TypeDocker, TypeInstalled}
)

var pluginKeys = map[string]pluginKey{
	"name":          {own: true, read: func(p *Plugin, v value) { p.Name = v.name() }},
	"type":          {own: true, read: func(_ *Plugin, v value) { v.declare(shape{"enum": sortedKeys(sourceKeys)}) }}, // See readType.
	"config":        {own: true, read: readConfig},
	"contract_hash": {own: true, read: func(p *Plugin, v value) { p.ContractHash = "sha256:" + v.digest() }},
	"compatibility": {read: func(p *Plugin, v value) { p.Compatibility = v.choice(Exact, Compatible) }},

	"path":      {own: true, types: binaryOnly, read: func(p *Plugin, v value) { p.Path = v.program() }},
	"dir":       {types: programs, read: func(p *Plugin, v value) { p.Dir = v.path() }},
	"sha256":    {own: true, types: binaryOnly, read: func(p *Plugin, v value) { p.SHA256 = v.digest() }},
	"transport": {types: programs, read: func(p *Plugin, v value) { p.Transport = v.choice(TransportAuto, TransportSocket, TransportStdio) }},

	"services": {read: func(p *Plugin, v value) { p.Services = append([]string{}, v.each(value.word)...) }},
	"source":   {own: true, types: installedOnly, read: readSource},
	"package":  {own: true, types: installedOnly, read: func(p *Plugin, v value) { p.Package = v.name() }},
	"version":  {own: true, types: installedOnly, read: func(p *Plugin, v value) { p.Version = v.matching(wantedPattern, wantedRule) }},
	"key": {own: true, types: installedOnly, read: func(p *Plugin, v value) {
		p.Key = v.matching(keyPattern, `a public key, which is the line of a .pub file that begins with "RW"`)
	}},

	"build":     {own: true, types: built, read: readBuild},
	"args":      {own: true, types: launched, read: func(p *Plugin, v value) { p.Args = v.each(value.text) }},
	"calls":     {own: true, types: launched, read: func(p *Plugin, v value) { p.Calls = v.each(value.name) }},
	"env":       {types: launched, read: readEnv},
	"pass_env":  {types: launched, read: func(p *Plugin, v value) { p.PassEnv = append(p.PassEnv, v.each(value.envNames)...) }},
	"instances": {types: launched, read: func(p *Plugin, v value) { p.Instances = v.integer(1, 1024) }},

	"image":  {own: true, types: dockerOnly, read: func(p *Plugin, v value) { p.Image = v.matching(operandPattern, "the name of an image") }},
	"engine": {types: dockerOnly, read: readEngine},
	"network": {types: dockerOnly, read: func(p *Plugin, v value) {
		p.Network = v.matching(operandPattern, `a network, such as "none" or "bridge"`)
	}},
	"run_args": {types: dockerOnly, read: func(p *Plugin, v value) { p.RunArgs = v.each(value.text) }},

	"resources": {types: launched, read: readResources},
	"sandbox":   {types: programs, read: readSandbox},

	"address":          {own: true, types: remoteOnly, read: func(p *Plugin, v value) { p.Addresses = v.oneOrMore(value.address) }},
	"dial_timeout":     {types: remoteOnly, read: func(p *Plugin, v value) { p.DialTimeout = v.duration(false) }},
	"resolve_interval": {types: remoteOnly, read: func(p *Plugin, v value) { p.ResolveInterval = v.duration(false) }},
	"tls":              {types: remoteOnly, read: readTLS},
	"plaintext":        {types: remoteOnly, read: func(p *Plugin, v value) { p.Plaintext = v.boolean() }},

	"optional":            {read: func(p *Plugin, v value) { p.Optional = v.boolean() }},
	"lazy":                {read: func(p *Plugin, v value) { p.Lazy = v.boolean() }},
	"idle_timeout":        {read: func(p *Plugin, v value) { p.IdleTimeout = v.duration(true) }},
	"startup_timeout":     {read: func(p *Plugin, v value) { p.StartupTimeout = v.duration(false) }},
	"shutdown_timeout":    {read: func(p *Plugin, v value) { p.ShutdownTimeout = v.duration(false) }},
	"health_interval":     {read: func(p *Plugin, v value) { p.HealthInterval = v.duration(true) }},
	"max_restarts":        {read: func(p *Plugin, v value) { p.MaxRestarts = v.integer(0, 1e6) }},
	"restart_backoff_max": {read: func(p *Plugin, v value) { p.RestartBackoffMax = v.duration(false) }},
	"max_message_bytes":   {read: func(p *Plugin, v value) { p.MaxMessageBytes = int(v.size(64, 1<<31-1)) }},
	"max_calls":           {read: func(p *Plugin, v value) { p.MaxCalls = v.integer(1, 1<<20) }},
	"config_lifetime":     {read: func(p *Plugin, v value) { p.ConfigLifetime = v.duration(false) }},
}

// Editors get these patterns too, so they keep to what JavaScript also reads.
var (
	namePattern   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	digestPattern = regexp.MustCompile(`^([Ss][Hh][Aa]256:)?[0-9A-Fa-f]{64}$`)
	envPattern    = regexp.MustCompile(`^[^= \x00-\x1f\x7f]+$`)
	// An operand goes on an engine's command line, where it must not read as a flag.
	operandPattern = regexp.MustCompile(`^[A-Za-z0-9][!-~]*$`)
)

func isName(s string) bool { return namePattern.MatchString(s) }

const nameRule = "a name of up to 64 letters, digits, dots, dashes and underscores that begins with a letter or digit"

func (v value) name() string { return v.matching(namePattern, nameRule) }

// envNames reads a variable's name, or a prefix of names and a *.
func (v value) envNames() string {
	name := v.matching(envPattern, "the name of an environment variable")
	if strings.ContainsAny(strings.TrimSuffix(name, "*"), "*?[") {
		v.warn("%.80q is not the pattern that it seems: only a final * is a wildcard", name)
	}
	return name
}

func (v value) digest() string {
	return strings.TrimPrefix(strings.ToLower(v.matching(digestPattern, "a SHA-256 digest of 64 hex digits")), "sha256:")
}

// program resolves a path, but leaves a bare name for PATH unless such a file lies beside the manifest.
func (v value) program() string {
	name := v.word()
	path := v.resolve(name)
	if strings.ContainsAny(name, `/\`) {
		return path
	}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return path
	}
	if _, err := os.Stat(path + ".exe"); err == nil && runtime.GOOS == "windows" {
		return path
	}
	return name
}

func (v value) address() string {
	address := v.word()
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
		return "unix:" + v.resolve(path)
	}
	host, port, err := net.SplitHostPort(address)
	n, _ := strconv.ParseUint(port, 10, 32) // A bad port reads as out of range.
	if address != "" && (err != nil || host == "" || strings.ContainsAny(host, "/ ") || n == 0 || n > 65535) {
		v.want(`"HOST:PORT" or "unix:PATH"`)
		return ""
	}
	return address
}

// IsLocalAddress reports whether an address is a Unix socket or on loopback,
// where plain text needs no opt-in.
func IsLocalAddress(address string) bool {
	if strings.HasPrefix(address, "unix:") {
		return true
	}
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func readConfig(p *Plugin, v value) {
	if v.table() != nil {
		p.Config, _ = plain(v.data).(map[string]any)
	}
}

func readBuild(p *Plugin, v value) {
	if _, ok := v.data.(string); ok {
		v.fail(`no shell runs the command, so write it as a list, as in ["go", "build", "./plugin"]`)
		return
	}
	p.Build = v.each(value.text)
	if list, _ := v.data.([]any); len(list) > 0 && list[0] == "" {
		v.fail("the program's name is empty")
	}
}

func readEngine(p *Plugin, v value) {
	first := true
	p.Engine = v.oneOrMore(func(v value) string {
		if first {
			first = false
			return v.program()
		}
		return v.text()
	})
}

func readEnv(p *Plugin, v value) {
	if p.Env == nil {
		p.Env = map[string]string{}
	}
	table := v.table()
	for _, name := range sortedKeys(table) {
		switch {
		case !envPattern.MatchString(name):
			table[name].fail("this is not the name of an environment variable")
		case name == "PLUGINART_TRANSPORT" || name == "PLUGINART_SHM_FD":
			table[name].fail("the host sets this variable itself")
		}
		p.Env[name] = table[name].text()
	}
}

func readResources(p *Plugin, v value) {
	v.fields(map[string]func(value){
		"memory": func(v value) { p.Resources.Memory = v.size(6<<20, 1<<50) },
		"cpus": func(v value) {
			v.declare(shape{"type": "number", "minimum": 0.01, "maximum": 4096})
			cpus, _ := v.data.(float64)
			if n, ok := v.data.(int64); ok {
				cpus = float64(n)
			}
			if ok := cpus >= 0.01 && cpus <= 4096; !ok {
				v.want("a number from 0.01 to 4096")
			}
			p.Resources.CPUs = cpus
		},
	})
}

func readTLS(p *Plugin, v value) {
	if p.TLS == nil {
		p.TLS = new(TLS)
	}
	v.fields(map[string]func(value){
		"ca":          func(v value) { p.TLS.CA = v.path() },
		"cert":        func(v value) { p.TLS.Cert = v.path() },
		"key":         func(v value) { p.TLS.Key = v.path() },
		"server_name": func(v value) { p.TLS.ServerName = v.word() },
	})
	if (p.TLS.Cert == "") != (p.TLS.Key == "") {
		v.fail(`"cert" and "key" go together`)
	}
}
