// Package compat finds what changed between two versions of a contract, and
// decides whether peers built from them may talk.
package compat

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
)

// Level says what a change breaks.
type Level string

// The levels, worst first.
const (
	Wire   Level = "wire"   // peers on the two versions would misread or refuse each other
	Source Level = "source" // the bytes agree, but code or JSON written for the old version needs editing
	Safe   Level = "safe"
)

// Rule is one kind of change. Its ID never changes.
type Rule struct {
	ID      string
	Level   Level
	Summary string
}

// Rules lists every rule, in the order of docs/evolution.md.
var Rules []*Rule

func rule(id string, level Level, summary string) *Rule {
	r := &Rule{id, level, summary}
	Rules = append(Rules, r)
	return r
}

var (
	fieldRemoved      = rule("field-removed", Wire, "A field is gone. Mark it `deprecated` instead")
	fieldMoved        = rule("field-moved", Wire, "A field has another id")
	fieldReused       = rule("field-reused", Wire, "A deprecated field's id went to another field, which would read what older programs wrote there")
	fieldRetyped      = rule("field-type-changed", Wire, "A field has another type, even one of the same size")
	defaultChanged    = rule("field-default-changed", Wire, "A default differs, so an absent field reads differently")
	requiredAdded     = rule("field-required-added", Wire, "A field became `required`, or a new field is")
	requiredDropped   = rule("field-required-dropped", Wire, "A `required` field became optional or deprecated")
	presenceChanged   = rule("field-presence-changed", Wire, "`= null` or `nullable` was added or dropped")
	keyChanged        = rule("field-key-changed", Wire, "`key` was added or dropped, so vectors are sorted differently")
	encodingChanged   = rule("field-encoding-changed", Wire, "`nested_flatbuffer`, `flexbuffer`, `hash` or `force_align` differs")
	kindChanged       = rule("type-kind-changed", Wire, "A table, struct, enum or union became another of these")
	structChanged     = rule("struct-changed", Wire, "A struct's size, alignment or fields differ")
	baseChanged       = rule("base-type-changed", Wire, "An enum, or a union's tag, has another integer type")
	valueRemoved      = rule("enum-value-removed", Wire, "An enum value is gone")
	valueRenumbered   = rule("enum-value-renumbered", Wire, "An enum value has another number")
	valueReused       = rule("enum-value-reused", Wire, "A deprecated enum value's number went to another value")
	memberRemoved     = rule("union-member-removed", Wire, "A union member is gone")
	memberRenumbered  = rule("union-member-renumbered", Wire, "A union member has another tag")
	memberReused      = rule("union-member-reused", Wire, "A deprecated union member's tag went to another member")
	memberRetyped     = rule("union-member-type-changed", Wire, "A union member has another type")
	serviceRemoved    = rule("service-removed", Wire, "A service is gone, renamed or in another namespace")
	sideChanged       = rule("service-side-changed", Wire, "`host` was added or dropped")
	configChanged     = rule("service-config-changed", Wire, "`config` was dropped or replaced, or was added with a required field")
	methodRemoved     = rule("method-removed", Wire, "A method is gone or renamed")
	methodRetyped     = rule("method-type-changed", Wire, "A method has another request or response")
	streamingChanged  = rule("method-streaming-changed", Wire, "`streaming` differs")
	promiseDropped    = rule("method-promise-dropped", Wire, "`idempotent` or `cached` was dropped, and old callers rely on it")
	rootChanged       = rule("root-type-changed", Wire, "`root_type` is another table")
	identifierChanged = rule("file-identifier-changed", Wire, "`file_identifier` differs")
	tooDifferent      = rule("too-different", Wire, "The comparison reached its limit of a million steps")

	typeRenamed     = rule("type-renamed", Source, "A type of the same structure has another name or namespace")
	typeRemoved     = rule("type-removed", Source, "A type is gone, and nothing took its place")
	fieldRenamed    = rule("field-renamed", Source, "A field has another name in the same place")
	fieldDeprecated = rule("field-deprecated", Source, "A field became `deprecated`")
	enumUseChanged  = rule("enum-use-changed", Source, "An integer became an enum of that type or the reverse, or `bit_flags` differs")
	formChanged     = rule("field-form-changed", Source, "`as` differs, so the field has another type in generated code and JSON")
	valueRenamed    = rule("enum-value-renamed", Source, "An enum value has another name for the same number")
	memberRenamed   = rule("union-member-renamed", Source, "A union member has another name for the same tag")
	defaultDropped  = rule("method-default-dropped", Source, "A method is no longer the `default`")
	rootRemoved     = rule("root-type-removed", Source, "`root_type` is gone")

	typeAdded      = rule("type-added", Safe, "A new type")
	fieldAdded     = rule("field-added", Safe, "A new field after the others, or one no longer deprecated")
	valueAdded     = rule("enum-value-added", Safe, "A new enum value")
	memberAdded    = rule("union-member-added", Safe, "A new union member")
	serviceAdded   = rule("service-added", Safe, "A new service")
	methodAdded    = rule("method-added", Safe, "A new method, in any position")
	attributeAdded = rule("attribute-added", Safe, "`idempotent`, `cached`, `default`, `config` or `root_type` is new")
)

// methodMissing takes the place of methodRemoved between running peers, where it fails one call only.
var methodMissing = &Rule{ID: "method-missing", Level: Safe}

// Finding is one difference between two schemas.
type Finding struct {
	Rule    *Rule
	Subject string // the full name of what changed
	Message string // a sentence that names the subject
	// Pos is in the new schema, unless InOld: for something removed, at what
	// held it. Schemas from descriptors have no positions.
	Pos schema.Pos
}

// InOld reports whether Pos is in the old schema, for want of a place in the new.
func (f Finding) InOld() bool {
	return f.Rule == serviceRemoved || f.Rule == typeRemoved || f.Rule == rootRemoved
}

// String returns the message and the rule's ID.
func (f Finding) String() string { return fmt.Sprintf("%s [%s]", f.Message, f.Rule.ID) }

// Count returns how many findings are of a level.
func Count(findings []Finding, level Level) (n int) {
	for _, f := range findings {
		if f.Rule.Level == level {
			n++
		}
	}
	return n
}
