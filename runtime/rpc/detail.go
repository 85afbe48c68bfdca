package rpc

import (
	"errors"
	"slices"

	"github.com/pluginart/pluginart/runtime/codec"
)

// Detail is an encoded table that tells more about an [Error].
type Detail struct {
	// Table is the table's full name, as in "lint.BadOption".
	Table string
	// Message is the table as a FlatBuffer.
	Message []byte
}

// WithDetails returns err with generated tables attached, after those that it
// has, or nil for nil. The caller reads them with [DetailOf]. A table that does
// not encode is left out, and the message says so: the failure itself matters more.
func WithDetails(err error, tables ...codec.Described) error {
	e := AsError(err)
	if e == nil {
		return nil
	}
	e.Details, e.cause = slices.Clip(e.Details), err
	for _, table := range tables {
		message, err := codec.Marshal(table)
		if err != nil {
			e.Message += "; a detail was dropped: " + err.Error()
			continue
		}
		name, _ := table.XXX_Table()
		e.Details = append(e.Details, Detail{name, message})
	}
	return e
}

type tablePointer[T any] interface {
	*T
	codec.Described
}

// DetailOf returns the first of [DetailsOf], if there is one.
func DetailOf[T any, P tablePointer[T]](err error) (*T, bool) {
	if tables := DetailsOf[T, P](err); len(tables) > 0 {
		return tables[0], true
	}
	return nil, false
}

// DetailsOf returns the details of err, wrapped or not, that are of the generated
// table T. It skips any that do not decode.
func DetailsOf[T any, P tablePointer[T]](err error) []*T {
	name, _ := P(nil).XXX_Table()
	var tables []*T
	for _, d := range detailsIn(err) {
		if table := new(T); d.Table == name && codec.Unmarshal(d.Message, P(table)) == nil {
			tables = append(tables, table)
		}
	}
	return tables
}

func detailsIn(err error) []Detail {
	if e, ok := errors.AsType[*Error](err); ok && e != nil {
		return e.Details
	}
	return nil
}
