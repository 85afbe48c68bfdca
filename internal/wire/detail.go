package wire

// The details of one RESULT are limited in number, and in the bytes of their names and messages.
const (
	MaxDetails     = 64
	MaxDetailBytes = 1 << 20
)

// Detail is a table that tells more about a failure.
type Detail struct {
	Table   string
	Message []byte
}

// AddDetail adds d to r, unless that would pass a limit.
func (r *Result) AddDetail(d Detail) bool {
	size := len(d.Table) + len(d.Message)
	if len(r.Details) == MaxDetails || r.detailBytes+size > MaxDetailBytes {
		return false
	}
	r.Details, r.detailBytes = append(r.Details, d), r.detailBytes+size
	return true
}

// parseDetail ignores what is past the limits.
func (r *Result) parseDetail(b []byte) error {
	table, message, ok := cutSized(b)
	if !ok {
		return Errorf("the name of a detail runs past its field")
	}
	if r.AddDetail(Detail{string(table), message}) {
		r.Details[len(r.Details)-1].Message = append([]byte{}, message...)
	}
	return nil
}
