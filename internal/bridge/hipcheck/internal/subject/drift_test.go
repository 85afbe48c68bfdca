package subject_test

import (
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang/golangtest"
)

func TestGeneratedCodeIsCurrent(t *testing.T) {
	golangtest.CheckDrift(t, "subject.fbs", ".", "subject")
}
