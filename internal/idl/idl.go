// Package idl reads FlatBuffers schemas. It accepts what flatc accepts and
// gives it the same meaning.
//
// Each file is parsed to a syntax tree. The declarations of all files, included
// ones first, are then walked twice: to bind names, and to build the model.
package idl

import (
	"fmt"
	"io/fs"

	"github.com/pluginart/pluginart/internal/schema"
)

// The limits are listed in docs/schemas.md.
const (
	maxFileBytes   = 4 << 20
	maxTotalBytes  = 16 << 20
	maxFiles       = 1000
	maxNameBytes   = 255
	maxNameParts   = 32
	maxCallDepth   = 64
	maxFieldOffset = 65535 // in a struct; past it flatc's offsets wrap around
	maxAlign       = 32
	maxErrors      = 100
)

// Options says where included files are.
type Options struct {
	// Includes are the folders to search after that of the including file.
	// The root file's folder is searched last.
	Includes []string
	// ReadFile replaces the file system. For a file that does not exist it
	// returns an error that matches fs.ErrNotExist.
	ReadFile func(path string) ([]byte, error)
}

// Result is a loaded schema.
type Result struct {
	Schema *schema.Schema
	// Files has the path of each file: included ones first, the root last.
	Files []string
	// Sources has the files themselves, in the same order.
	Sources []*Source
	// Warnings tells of attributes that were ignored and the like.
	Warnings Errors
}

// Load reads the schema at path and all that it includes. If the schema is
// invalid, the error is an Errors.
func Load(path string, opts Options) (*Result, error) {
	l := newLoader(path, opts)
	text, err := l.read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read schema: %w", err)
	}
	l.add(path, text)

	result := &Result{Sources: l.sources}
	if !l.full() {
		result.Schema = resolve(l.report, l.sources, l.incomplete)
	}
	if len(l.errors) > 0 {
		return nil, l.errors.sorted()
	}
	if size := len(result.Schema.Descriptor()); size > schema.MaxDescriptorBytes {
		return nil, fmt.Errorf("%s: the schema's descriptor takes %d bytes, more than the limit of %d", path, size, schema.MaxDescriptorBytes)
	}
	for _, source := range l.sources {
		result.Files = append(result.Files, source.Path)
	}
	result.Warnings = l.warnings.sorted()
	return result, nil
}

// ParseString reads a schema that includes no other file. Positions carry name.
func ParseString(name, text string) (*schema.Schema, error) {
	result, err := Load(name, Options{ReadFile: func(path string) ([]byte, error) {
		if path != name {
			return nil, fs.ErrNotExist
		}
		return []byte(text), nil
	}})
	if err != nil {
		return nil, err
	}
	return result.Schema, nil
}
