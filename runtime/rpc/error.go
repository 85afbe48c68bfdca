package rpc

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
)

// Code says what kind of failure an [Error] is. Codes 1 to 16 have gRPC's
// numbers and meanings.
type Code uint32

// The codes.
const (
	OK                 Code = iota // no error
	Canceled                       // the caller gave up
	Unknown                        // a handler's error that had no code
	InvalidArgument                // a bad request or configuration
	DeadlineExceeded               // the deadline passed
	NotFound                       // something asked for does not exist
	AlreadyExists                  // something to be made exists
	PermissionDenied               // the caller may not do this
	ResourceExhausted              // a size, count or depth is past its limit
	FailedPrecondition             // the state does not allow the call
	Aborted                        // a conflict; try again from further back
	OutOfRange                     // past the valid range
	Unimplemented                  // no such service or method
	Internal                       // a panic, or a peer that broke the protocol
	Unavailable                    // the other side crashed, is closed or cannot be reached
	DataLoss                       // a reply that does not decode
	Unauthenticated                // a certificate or token was refused
	ContractMismatch               // the two sides were built from different schemas
	Cycle                          // the same call is already among its own ancestors
	ConfigExpired                  // the configuration must be prepared again; the runtime does that
)

var codeNames = [...]string{
	"ok", "canceled", "unknown", "invalid_argument", "deadline_exceeded", "not_found",
	"already_exists", "permission_denied", "resource_exhausted", "failed_precondition",
	"aborted", "out_of_range", "unimplemented", "internal", "unavailable", "data_loss",
	"unauthenticated", "contract_mismatch", "cycle", "config_expired",
}

// String returns the code's name in lower case, as in "not_found".
func (c Code) String() string {
	if c < Code(len(codeNames)) {
		return codeNames[c]
	}
	return "code_" + strconv.FormatUint(uint64(c), 10)
}

// Error is the error of every failed call. A handler returns one, wrapped or
// not, to choose the code that its caller sees.
type Error struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	Code    Code
	Message string
	// FromHandler is true if the handler returned the error or panicked, and
	// false if the runtime or the transport failed.
	FromHandler bool
	// NotStarted is true if the call is known not to have reached its handler,
	// so that it is safe to repeat.
	NotStarted bool
	// Plugin and Method say what was called. The calling side fills them in.
	Plugin, Method string
	// Details are what [WithDetails] attached, here or in the handler.
	Details []Detail

	cause error
}

// Errorf returns an error with a code. It formats, and wraps, as [fmt.Errorf] does.
// It keeps the details of an error that it wraps.
func Errorf(code Code, format string, args ...any) *Error {
	cause := fmt.Errorf(format, args...)
	return &Error{Code: code, Message: cause.Error(), Details: detailsIn(cause), cause: cause}
}

// Error returns the plugin, the method, the code and the message.
func (e *Error) Error() string {
	text := e.Code.String() + ": " + e.Message
	if e.Method != "" {
		text = e.Method + ": " + text
	}
	if e.Plugin != "" {
		text = "plugin " + e.Plugin + ": " + text
	}
	return text
}

// Unwrap returns the cause, which an error from another process does not have.
func (e *Error) Unwrap() error { return e.cause }

// Is makes a code match the standard error that has it, as NotFound does
// [fs.ErrNotExist], so that [errors.Is] holds for an error from another process.
func (e *Error) Is(target error) bool {
	for _, s := range standardCodes {
		if e != nil && e.Code == s.code {
			return target == s.err
		}
	}
	return false
}

// standardCodes gives the standard library's errors their natural codes.
var standardCodes = []struct {
	err  error
	code Code
}{
	{context.Canceled, Canceled},
	{context.DeadlineExceeded, DeadlineExceeded},
	{fs.ErrNotExist, NotFound},
	{fs.ErrExist, AlreadyExists},
	{fs.ErrPermission, PermissionDenied},
	{errors.ErrUnsupported, Unimplemented},
}

// CodeOf returns the code of the first *Error in err's chain. Errors of the
// packages context and io/fs have their natural codes, any other is Unknown,
// and nil is OK.
func CodeOf(err error) Code {
	if err == nil {
		return OK
	}
	if e, ok := errors.AsType[*Error](err); ok && e != nil && e.Code != OK {
		return e.Code
	}
	for _, s := range standardCodes {
		if errors.Is(err, s.err) {
			return s.code
		}
	}
	return Unknown
}

// AsError returns err as an *Error that the caller may change: a copy if err is
// one, otherwise a new one with err's code and text. It returns nil for nil.
func AsError(err error) *Error {
	if err == nil {
		return nil
	}
	e, ok := err.(*Error) //nolint:errorlint // A wrapped one has more text, which must be kept.
	switch {
	case !ok:
		return &Error{Code: CodeOf(err), Message: err.Error(), Details: detailsIn(err), cause: err}
	case e == nil:
		return &Error{Code: Unknown, Message: "a nil *rpc.Error was returned as an error"}
	}
	clone := *e
	clone.Code = CodeOf(e)
	return &clone
}

// notStarted returns err if it says that a call never started. A wrapped one does not.
func notStarted(err error) *Error {
	if e, ok := err.(*Error); ok && e != nil && e.NotStarted { //nolint:errorlint // See above.
		return e
	}
	return nil
}

// passedOn keeps an error from saying that a call never started, if that did start or
// the error is another call's. Only a generated client sets Method, as its last step.
func passedOn(err error, started bool) error {
	if e := notStarted(err); e != nil && (started || e.Method != "") {
		e = AsError(e)
		e.NotStarted = false
		return e
	}
	return err
}

// handlerError marks what user code returned. A failed nested call becomes this
// handler's own failure, and keeps its origin in the text.
func handlerError(err error) error {
	if err == nil {
		return nil
	}
	e := AsError(err)
	if e.Method != "" {
		text := e.Error()
		if origin := strings.TrimSuffix(text, e.Message); strings.Contains(e.Message, origin) {
			text = e.Message // A recursion names each of its methods once.
		}
		e = &Error{Code: e.Code, Message: text, Details: e.Details, cause: err}
	}
	e.FromHandler, e.NotStarted = true, false
	return e
}
