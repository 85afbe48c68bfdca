#!/bin/sh
# Plays the maintainer, three authors and a user, in a temporary folder, and then
# checks the Markdown in FOLDER. It needs Go and pluginart.
set -eu
folder=$(cd "${1:?usage: demo.sh FOLDER}" && pwd)
cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
say() { printf '\n== %s\n' "$*"; }

say "The maintainer builds the application, with two plugins of its own"
go build -o "$work/bin/" ./host ./plugins/links ./plugins/markdown
cp pluginart.toml audit.fbs "$work"

say "An author packages and signs a rule"
PLUGINART_KEY_PASSWORD='' pluginart keygen "$work/author.key"
PLUGINART_KEY_PASSWORD='' pluginart package titles -m others/pluginart.toml --version 1.0.0 --sign "$work/author.key" --out "$work/dist"

say "Two more hand out bare programs, which the user drops in: one pries, and one is broken"
for rule in nosy broken; do
	go build -o "$work/bin/audit-$rule$(go env GOEXE)" "./others/$rule"
done

say "The user installs the package"
cd "$work"
if ! pluginart install dist --key author.key.pub --yes 2>said; then
	grep -q -e --no-sandbox said || { cat said >&2; exit 1; }
	say "This system has no sandbox, so the plugins run with all of your rights"
	grep -v '^sandbox' pluginart.toml >unsandboxed && mv unsandboxed pluginart.toml
	pluginart install dist --key author.key.pub --yes --no-sandbox
else
	cat said
fi

say "The application calls every rule"
bin/host "$folder"
