package hipcheck

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"unicode"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/fspath"
)

// architectures holds hc's names for the systems that it runs on.
var architectures = map[string]string{
	"linux/amd64":   "x86_64-unknown-linux-gnu",
	"linux/arm64":   "aarch64-unknown-linux-gnu",
	"darwin/amd64":  "x86_64-apple-darwin",
	"darwin/arm64":  "aarch64-apple-darwin",
	"windows/amd64": "x86_64-pc-windows-msvc",
}

var versionPattern = regexp.MustCompile(`^` + versionSyntax + `$`)

// Release is what plugin.kdl says about a plugin.
type Release struct {
	// Publisher, if empty, comes from the namespace of the plugin's service.
	Publisher, Version, License string
}

// Install writes an entry point and plugin.kdl into dir, and returns the line
// that lists the plugin in a policy file.
func Install(ctx context.Context, opts Options, release Release, dir string, log *slog.Logger) (string, error) {
	dir, err := fspath.Abs(dir)
	if err != nil {
		return "", err
	}
	if strings.ContainsFunc(dir, unicode.IsSpace) {
		return "", fmt.Errorf("hc splits an entry point's path at spaces, and %q has one; install into another folder", dir)
	}
	if release, err = check(ctx, opts, release, log); err != nil {
		return "", err
	}
	suffix, script, err := adapt.Launcher("hipcheck", opts.Plugin, opts.Manifest, opts.flags()...)
	if err != nil {
		return "", err
	}
	entry, manifest := filepath.Join(dir, "hc-"+opts.Plugin+suffix), filepath.Join(dir, "plugin.kdl")
	text, err := manifestText(opts, release, entry)
	if err != nil {
		return "", err
	}
	if err := adapt.Install(entry, map[string]string{entry: script, manifest: text}); err != nil {
		return "", err
	}
	return listing(Dependency{release.Publisher, opts.Plugin, release.Version, manifest}), nil
}

// flags returns those that give the entry point these options.
func (o Options) flags() []string {
	flags := []string{"--timeout", o.Timeout.String()}
	if o.Policy != "" {
		flags = append(flags, "--policy", o.Policy)
	}
	if o.Explanation != "" {
		flags = append(flags, "--explanation", o.Explanation)
	}
	for _, d := range o.Dependencies {
		flags = append(flags, "--depends", d.id())
	}
	return flags
}

// check finds now what hc would report badly or not at all, and fills in the publisher.
func check(ctx context.Context, opts Options, release Release, log *slog.Logger) (Release, error) {
	if !versionPattern.MatchString(release.Version) {
		return release, fmt.Errorf("the version is %q, and hc needs one like 1.2.3", release.Version)
	}
	description, err := project.Describe(ctx, opts.Manifest, opts.Plugin, log)
	if err != nil {
		return release, err
	}
	c, err := newCatalog(description)
	if err != nil {
		return release, err
	}
	if len(c.queries) == 0 {
		return release, fmt.Errorf("plugin %s has no method that could be a query", opts.Plugin)
	}
	release.Publisher = cmp.Or(release.Publisher, publisherOf(c.queries[c.names()[0]].Service.Service), "local")
	if !namePattern.MatchString(release.Publisher) {
		return release, fmt.Errorf("the publisher is %q; use letters, digits, dots, dashes and underscores", release.Publisher)
	}
	q, err := c.find("")
	switch {
	case err != nil && opts.Policy != "":
		return release, err
	case err != nil:
		log.Warn("other plugins can query this one, but it cannot be an analysis until one method is (default)")
	case opts.Policy != "":
		if err := checkPolicy(opts.Policy, q.output); err != nil {
			return release, fmt.Errorf("the policy %q: %w", opts.Policy, err)
		}
	}
	return release, nil
}

func manifestText(opts Options, release Release, entry string) (string, error) {
	system := runtime.GOOS + "/" + runtime.GOARCH
	if architectures[system] == "" {
		return "", fmt.Errorf("hc does not run on %s", system)
	}
	text := fmt.Sprintf("// %s\npublisher %s\nname %s\nversion %s\nlicense %s\nentrypoint {\n  on arch=%s %s\n}\n", adapt.Marker,
		quoteKDL(release.Publisher), quoteKDL(opts.Plugin), quoteKDL(release.Version), quoteKDL(release.License),
		quoteKDL(architectures[system]), quoteKDL(entry))
	var lines []string
	for _, d := range opts.Dependencies {
		if d.Manifest == "" {
			continue
		}
		if d.isLocal() {
			var err error
			if d.Manifest, err = fspath.Abs(d.Manifest); err == nil {
				_, err = os.Stat(d.Manifest)
			}
			if err != nil {
				return "", fmt.Errorf("install the dependency %s first: %w", d.id(), err)
			}
		}
		lines = append(lines, "  "+listing(d)+"\n")
	}
	if len(lines) > 0 {
		text += "dependencies {\n" + strings.Join(lines, "") + "}\n"
	}
	return text, nil
}

func listing(d Dependency) string {
	return fmt.Sprintf("plugin %s version=%s manifest=%s", quoteKDL(d.id()), quoteKDL(d.Version), quoteKDL(d.Manifest))
}

func quoteKDL(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case !unicode.IsPrint(r):
			fmt.Fprintf(&b, `\u{%x}`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
