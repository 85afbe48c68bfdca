package install

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/pluginart/pluginart/internal/installed"
)

// Rights are what a package can ask for. Paths start from the manifest's folder.
type Rights struct {
	Read, Write  []string
	Network      bool
	Subprocesses bool
	Services     []string // of the host, which it may call
	PassEnv      []string // the host's variables; a final * matches by prefix
}

// Grants are what a manifest gives a plugin, by its entry or by [defaults].
type Grants struct {
	Rights
	// AllServices is set if it may call every service of the host.
	AllServices bool
	// Calls names the plugins that it may call.
	Calls []string
	// Env names the variables that are set for it. Their values may be secret, and are left out.
	Env []string
}

// Offer is a question for the user. All its text is printable. Later releases may add
// rights, which [Offer.String] will show and a view built from the fields would not.
type Offer struct {
	Plugin
	// Package is the package's own name, and Services are those that it serves.
	Package  string
	Services []string
	// Key signed the package. It is empty if no signature was verified.
	Key string
	// Sandboxed is false if the plugin will have all of its user's rights.
	Sandboxed bool
	// Rights are those that the plugin asks for, and does not have yet.
	Rights Rights
	// Granted is what it gets besides, because the manifest says so already.
	Granted Grants
	// TakesOver is set if another author or package gets an entry, with its rights and settings.
	TakesOver bool
	// Escapes is set if its rights let it change the manifest, the lock or installed files, and so gain others.
	Escapes bool
}

// String returns the offer as lines for a terminal.
func (o Offer) String() string {
	var b strings.Builder
	line := func(wanted bool, format string, args ...any) {
		if wanted {
			fmt.Fprintf(&b, format+"\n", args...)
		}
	}
	list := func(what string, items []string) { line(len(items) > 0, "  %s %s", what, strings.Join(items, ", ")) }
	rights := func(verb string, r Rights) {
		list(verb+" read", r.Read)
		list(verb+" write", r.Write)
		line(r.Network, "  %s use the network", verb)
		line(r.Subprocesses, "  %s start programs", verb)
		list(verb+" call the host's", r.Services)
		list(verb+" see the variables", r.PassEnv)
	}
	line(true, "%s %s from %s", o.Package, o.Version, o.Source)
	line(o.Name != o.Package, "  is installed as %s", o.Name)
	line(o.Previous != "" && o.Previous != o.Version, "  replaces %s", o.Previous)
	line(o.Key != "", "  is signed by %s", o.Key)
	line(o.Key == "", "  is not verified by a signature")
	list("serves", o.Services)
	line(!o.Sandboxed, "  runs with NO sandbox, and so with all of your rights")
	line(o.TakesOver, "  takes over the rights, env and config that the manifest gives %s", o.Name)
	none := installed.Rights(o.Rights).Equal(installed.Rights{})
	line(none && o.Sandboxed, "  runs in a sandbox, and asks for no further rights")
	rights("asks to", o.Rights)
	const granted = "is allowed by the manifest to"
	rights(granted, o.Granted.Rights)
	line(o.Granted.AllServices, "  %s call all of the host's services", granted)
	list(granted+" call the plugins", o.Granted.Calls)
	list("gets the manifest's values of", o.Granted.Env)
	line(o.Escapes, "  could then change what is installed, and so gain any right")
	return b.String()
}

// printable returns a copy of items in which those that a terminal could not show are quoted.
func printable(items []string) (shown []string) {
	for _, item := range items {
		if strings.ContainsFunc(item, func(r rune) bool { return !unicode.IsPrint(r) }) {
			item = strconv.Quote(item)
		}
		shown = append(shown, item)
	}
	return shown
}
