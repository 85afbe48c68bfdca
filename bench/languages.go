package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/pluginart/pluginart/bench/internal/goplugin"
)

// language is a pair of echo plugins, ours and go-plugin's, that share one project.
type language struct {
	name, rival string
	setUp       [][]string // run in the project before `pluginart build`
	onRPC       []string   // the rival's command line; the socket's path takes the place of SOCKET
}

var python = language{
	name: "python", rival: "grpcio",
	setUp: [][]string{
		{"python3", "-m", "venv", "grpc-venv"},
		{"grpc-venv/bin/pip", "install", "--quiet", "grpcio==1.86.0", "grpcio-tools==1.86.0", "grpcio-health-checking==1.86.0"},
		{"grpc-venv/bin/python", "-m", "grpc_tools.protoc", "-I.", "--python_out=plugin", "--grpc_python_out=plugin", "echo.proto"},
	},
	onRPC: []string{"grpc-venv/bin/python", "plugin/on_grpc.py", "SOCKET"},
}

var typescript = language{
	name: "typescript", rival: "grpc-js",
	setUp: [][]string{{"npm", "install", "--no-audit", "--no-fund", "@grpc/grpc-js@1.14.7", "@grpc/proto-loader@0.8.1"}},
	onRPC: []string{"node", "dist/plugin/on_grpc.js", "SOCKET", "echo.proto"},
}

func (l language) systems() []system {
	return []system{
		{"go-plugin, " + l.rival, func(b *bench, _ needs) (*pair, error) {
			project, err := l.project(b)
			if err != nil {
				return nil, err
			}
			cmd := exec.Command(l.onRPC[0], l.onRPC[1:]...)
			cmd.Dir, cmd.Args[2] = project, filepath.Join(b.dir, l.name+".sock")
			return openGoPlugin(cmd, goplugin.GRPC{})
		}},
		{"pluginart", func(b *bench, _ needs) (*pair, error) {
			project, err := l.project(b)
			if err != nil {
				return nil, err
			}
			return openPluginart(filepath.Join(project, "pluginart.toml"))
		}},
	}
}

// project makes and builds the language's project once, as a user would.
func (l language) project(b *bench) (string, error) {
	project := filepath.Join(b.dir, l.name, "echo")
	if _, err := os.Stat(project); err == nil {
		return project, nil
	}
	cli, err := b.program(cliPackage)
	if err != nil {
		return "", err
	}
	here, err := os.Getwd()
	if err != nil {
		return "", err
	}
	if err := os.Mkdir(filepath.Dir(project), 0o700); err != nil {
		return "", err
	}
	if err := runIn(filepath.Dir(project), cli, "new", "echo", "--lang", l.name, "--schema", filepath.Join(here, "echo.fbs")); err != nil {
		return "", err
	}
	commands := [][]string{
		{"cp", "-R", fmt.Sprintf("%s/plugins/%s/.", here, l.name), "plugin"},
		{"cp", filepath.Join(here, "pb", "echo.proto"), "."},
	}
	for _, argv := range append(append(commands, l.setUp...), []string{cli, "build"}) {
		if err := runIn(project, argv...); err != nil {
			return "", err
		}
	}
	return project, nil
}
