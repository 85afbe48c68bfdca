package pack

import (
	"context"
	"debug/elf"
	"debug/macho"
	"debug/pe"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/gen"
)

// native stages a compiled program.
func (p *packer) native(ctx context.Context, s *stage) error {
	system, architecture, _ := strings.Cut(s.platform, "/")
	if s.program, s.args = p.plugin.Name, p.plugin.Args; system == "windows" {
		s.program += ".exe"
	}
	s.program = "bin/" + s.program
	out := filepath.Join(s.dir, s.program)
	env := []string{"GOOS=" + system, "GOARCH=" + architecture}
	if len(p.plugin.Build) > 0 {
		_, _ = fmt.Fprintf(p.Output, "building for %s\n", s.platform)
	} else {
		_, _ = fmt.Fprintf(p.Output, "taking %s as it is, since its entry has no build\n", gen.Display(p.plugin.Path))
	}
	var err error
	if command := goBuild(p.plugin.Build, out); command != nil {
		err = p.compileGo(ctx, env, command)
	} else if err = p.build(ctx, env); err == nil {
		err = p.copyProgram(out)
	}
	if err != nil {
		return err
	}
	if err := checkTarget(out, system, architecture); err != nil {
		return fmt.Errorf("%s: %w", p.plugin.Pos, err)
	}
	return os.Chmod(out, 0o755)
}

// goBuild returns a `go build -o` command that writes out, and leaves in it no trace of this machine; or nil.
func goBuild(command []string, out string) []string {
	if len(command) < 2 || strings.TrimSuffix(filepath.Base(command[0]), ".exe") != "go" || command[1] != "build" {
		return nil
	}
	for i, arg := range command {
		if name, _, joined := strings.Cut(arg, "="); name == "-o" && (joined || i+1 < len(command)) {
			rest := command[i+1:]
			if !joined {
				rest = rest[1:]
			}
			return slices.Concat(command[:i], []string{"-trimpath", "-buildvcs=false", "-o", out}, rest)
		}
	}
	return nil
}

func (p *packer) compileGo(ctx context.Context, env, command []string) error {
	hint := ""
	if os.Getenv("CGO_ENABLED") == "" { // A C library would have to be on the user's machine too.
		env, hint = append(env, "CGO_ENABLED=0"), " (cgo is off unless CGO_ENABLED=1 is set)"
	}
	if err := p.run(ctx, env, command...); err != nil {
		return fmt.Errorf("%s: the build failed%s: %w", p.plugin.Pos, hint, err)
	}
	return nil
}

func (p *packer) copyProgram(to string) error {
	path := p.plugin.Path
	if found, err := exec.LookPath(path); err == nil {
		path = found
	}
	if filepath.Base(filepath.Dir(path)) == "bin" && slices.Contains(interpreters, p.tool()) {
		return fmt.Errorf("%s only runs the plugin; a package holds a compiled program, or code that python3 or node runs", path)
	}
	return copyFile(path, to)
}

var interpreters = []string{"sh", "bash", "env", "uv", "poetry", "npx", "npm", "deno", "bun", "ruby", "perl", "java", "go"}

// checkTarget fails unless a file is a program for the platform, as far as its header tells.
func checkTarget(path, system, architecture string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	var format, machine string
	if file, err := elf.NewFile(f); err == nil {
		format = "linux"
		machine = map[elf.Machine]string{elf.EM_X86_64: "amd64", elf.EM_AARCH64: "arm64", elf.EM_386: "386", elf.EM_ARM: "arm"}[file.Machine]
	} else if file, err := macho.NewFile(f); err == nil {
		format, machine = "darwin", map[macho.Cpu]string{macho.CpuAmd64: "amd64", macho.CpuArm64: "arm64"}[file.Cpu]
	} else if _, err := macho.NewFatFile(f); err == nil {
		format = "darwin"
	} else if file, err := pe.NewFile(f); err == nil && file.OptionalHeader != nil {
		format = "windows"
		machine = map[uint16]string{pe.IMAGE_FILE_MACHINE_AMD64: "amd64", pe.IMAGE_FILE_MACHINE_ARM64: "arm64", pe.IMAGE_FILE_MACHINE_I386: "386"}[file.Machine]
	} else {
		return errors.New("its path is a script; a package holds a compiled program, or code that python3 or node runs")
	}
	if system != "darwin" && system != "windows" {
		system = "linux" // The others share its format.
	}
	if format != system || machine != "" && machine != architecture {
		return fmt.Errorf("its program is for %s/%s; give it a build that heeds GOOS and GOARCH, or package it on the platform itself", format, machine)
	}
	return nil
}
