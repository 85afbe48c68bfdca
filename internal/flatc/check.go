package flatc

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/idl"
)

// currentMajor is the release year of the flatc whose language internal/idl implements.
const currentMajor = 25

const maxDifferences = 20

// Check has flatc compile a schema, and fails if flatc lays it out otherwise
// than we do. If an old flatc refuses the schema, the error is ErrUnavailable.
func (c *Compiler) Check(ctx context.Context, loaded *idl.Result) error {
	files, err := c.compile(ctx, loaded, "--binary", "--schema")
	if refused, ok := errors.AsType[*rejection](err); ok {
		return c.explain(ctx, refused)
	}
	if err != nil {
		return fmt.Errorf("cannot check %s: %w", rootPath(loaded), err)
	}
	var compiled []byte
	for _, data := range files { // there is one
		compiled = data
	}
	theirs, err := readLayout(compiled)
	if err != nil {
		return fmt.Errorf("cannot check %s: %s %w", rootPath(loaded), c.Path, err)
	}
	found := differences(layoutOf(loaded.Schema), theirs)
	if len(found) == 0 {
		return nil
	}
	if more := len(found) - maxDifferences; more > 0 {
		found = append(found[:maxDifferences], fmt.Sprintf("and %d more", more))
	}
	return fmt.Errorf("pluginart and flatc (%s) disagree about %s, so their code would misread each other's messages:\n%s",
		c.Path, rootPath(loaded), strings.Join(found, "\n"))
}

// explain judges a refusal. The schema has passed every rule of current flatc,
// so an older one's complaint is about a feature that it lacks.
func (c *Compiler) explain(ctx context.Context, refused *rejection) error {
	version, err := c.Version(ctx)
	if err != nil {
		return err
	}
	major, _, _ := strings.Cut(version, ".")
	if n, err := strconv.Atoi(major); err == nil && n < currentMajor {
		return unavailableError(fmt.Sprintf("flatc %s is too old for this schema (%s)", version, refused))
	}
	return fmt.Errorf("flatc %s refuses the schema: %w", version, refused)
}
