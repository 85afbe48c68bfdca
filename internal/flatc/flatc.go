// Package flatc finds and runs the FlatBuffers compiler, to check that it lays
// a schema out as we do and to get its stock output.
package flatc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
)

const (
	defaultTimeout  = 30 * time.Second
	maxMessageBytes = 1 << 20
	maxOutputBytes  = 256 << 20
)

// ErrUnavailable matches the errors that mean there is no flatc to ask: none is
// installed, or it is too old for the schema. Their text is one line.
var ErrUnavailable = errors.New("flatc is unavailable")

type unavailableError string

func (e unavailableError) Error() string      { return string(e) }
func (unavailableError) Is(target error) bool { return target == ErrUnavailable }

// Compiler is an installed flatc. Its methods may be called concurrently.
type Compiler struct {
	// Path is absolute.
	Path string
	// Timeout limits each run. Zero means 30 seconds.
	Timeout time.Duration
}

// Find returns the flatc at path or, if path is empty, the one that the FLATC
// variable names, or else the one on PATH. Only a fruitless search of PATH is
// ErrUnavailable: a program that was asked for by name must be there.
func Find(path string) (*Compiler, error) {
	origin := "--flatc"
	if path == "" {
		path, origin = os.Getenv("FLATC"), "FLATC"
	}
	found, err := exec.LookPath(cmp.Or(path, "flatc"))
	if err != nil && path == "" {
		return nil, unavailableError("flatc is not on PATH")
	}
	if err != nil {
		return nil, fmt.Errorf("%s names %s, which cannot be run: %w", origin, path, errors.Unwrap(err))
	}
	if found, err = fspath.Abs(found); err != nil {
		return nil, err
	}
	return &Compiler{Path: found}, nil
}

var versionLine = regexp.MustCompile(`flatc version (\d+\.\d+\.\d+)`)

// Version returns flatc's version, such as "2.0.8".
func (c *Compiler) Version(ctx context.Context) (string, error) {
	said, err := c.run(ctx, "", "--version")
	if err != nil {
		return "", err
	}
	match := versionLine.FindStringSubmatch(said)
	if match == nil {
		return "", fmt.Errorf("%s is not flatc: --version printed %.80q", c.Path, said)
	}
	return match[1], nil
}

// run returns what flatc printed, also when it failed.
func (c *Compiler) run(ctx context.Context, dir string, args ...string) (string, error) {
	timeout := cmp.Or(c.Timeout, defaultTimeout)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("it did not finish within %s", timeout))
	defer cancel()

	var said limitedBuffer
	cmd := exec.CommandContext(ctx, c.Path, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &said, &said
	cmd.WaitDelay = time.Second // a wrapper script's child may keep the pipe open
	err := cmd.Run()
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		err = fmt.Errorf("%s failed: %w", c.Path, err)
	}
	return strings.TrimSpace(said.kept.String()), err
}

// limitedBuffer drops what is written past maxMessageBytes.
type limitedBuffer struct{ kept bytes.Buffer }

func (b *limitedBuffer) Write(p []byte) (int, error) {
	b.kept.Write(p[:min(len(p), maxMessageBytes-b.kept.Len())])
	return len(p), nil
}
