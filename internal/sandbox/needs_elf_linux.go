package sandbox

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	maxSegments    = 128
	maxDynamicTags = 512
	maxNameBytes   = 4096
)

// object grants a program or library, and the libraries that it names outside the
// system's folders. It reports whether the file is one.
func (n *needs) object(path string, search []string) bool {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return false
	}
	file := openFile(target)
	defer closeFiles(file)
	links, ok := readLinks(file)
	if !ok || !n.first(target) {
		return ok
	}
	n.read(target)
	if links.loader != "" {
		n.libraries()
		n.object(links.loader, nil)
		search = filepath.SplitList(variable(n.env, "LD_LIBRARY_PATH"))
	}
	origin := strings.NewReplacer("$ORIGIN", filepath.Dir(target), "${ORIGIN}", filepath.Dir(target))
	search = slices.Concat(filepath.SplitList(origin.Replace(links.search)), search)
	search = search[:min(len(search), 32)]
	for _, name := range links.libraries {
		for _, folder := range search {
			if n.object(n.absolute(filepath.Join(folder, name)), search) {
				break
			}
		}
	}
	return true
}

// links is what an ELF file asks of the dynamic loader.
type links struct {
	loader    string
	libraries []string
	search    string
}

// readLinks reads only a few small parts of a file. Package debug/elf would read whole
// tables, and inflate them to any size that a hostile file asks for.
func readLinks(file *os.File) (l links, ok bool) {
	decode := func(at uint64, into any) bool {
		return binary.Read(io.NewSectionReader(file, int64(min(at, 1<<62)), 1<<20), binary.LittleEndian, into) == nil
	}
	text := func(at uint64) string {
		b := make([]byte, maxNameBytes)
		size, _ := file.ReadAt(b, int64(at))
		b, _, _ = bytes.Cut(b[:size], []byte{0})
		return string(b)
	}
	var header elf.Header64
	if file == nil || !decode(0, &header) || !bytes.HasPrefix(header.Ident[:], []byte(elf.ELFMAG)) || elf.Type(header.Type) == elf.ET_CORE {
		return l, false
	}
	segments := make([]elf.Prog64, min(header.Phnum, maxSegments))
	if elf.Class(header.Ident[elf.EI_CLASS]) != elf.ELFCLASS64 || !decode(header.Phoff, segments) {
		return l, true
	}
	var tags []elf.Dyn64
	for _, s := range segments {
		switch elf.ProgType(s.Type) {
		case elf.PT_INTERP:
			l.loader = text(s.Off)
		case elf.PT_DYNAMIC:
			tags = make([]elf.Dyn64, min(s.Filesz/16, maxDynamicTags))
			decode(s.Off, tags)
		}
	}
	var names uint64 // where the table of names is in the file
	for _, tag := range tags {
		for _, s := range segments {
			if elf.DynTag(tag.Tag) == elf.DT_STRTAB && elf.ProgType(s.Type) == elf.PT_LOAD && tag.Val-s.Vaddr < s.Filesz {
				names = tag.Val - s.Vaddr + s.Off
			}
		}
	}
	for _, tag := range tags {
		switch elf.DynTag(tag.Tag) {
		case elf.DT_NEEDED:
			l.libraries = append(l.libraries, text(names+tag.Val))
		case elf.DT_RPATH, elf.DT_RUNPATH:
			l.search = text(names + tag.Val)
		}
	}
	return l, true
}
