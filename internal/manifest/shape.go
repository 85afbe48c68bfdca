package manifest

// shape is a part of a JSON Schema. Each method of [value] that reads one kind of
// value declares its shape, so that the schema for editors comes from running the
// readers on samples, and cannot differ from them.
type shape map[string]any

// probe collects what is declared of a sample. A real manifest's values have none.
type probe struct {
	shape   shape
	readers map[string]func(value) // of a table with known keys
	inner   *probe                 // of a list's items, or any other table's values
}

// declare says what v should be. The first reader to say so knows best.
func (v value) declare(s shape) {
	if v.probe != nil && v.probe.shape == nil {
		v.probe.shape = s
	}
}

func (p *probe) within() *probe {
	if p == nil {
		return nil
	}
	return p.inner
}
