package gen

// Plan is a set of files to write.
type Plan struct{}
