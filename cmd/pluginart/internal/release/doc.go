// Package release holds the tests of the module as a whole: its layout, and what
// each release in testdata/released promises. docs/releasing.md describes them.
package release
