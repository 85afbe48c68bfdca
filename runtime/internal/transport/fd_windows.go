package transport

import (
	"errors"
	"fmt"
	"os"
)

var errNoSocketPair = fmt.Errorf("there are no inherited sockets on Windows; use stdio: %w", errors.ErrUnsupported)

// Pair fails: Windows plugins speak over standard input and output.
func Pair() (Transport, *os.File, error) { return nil, nil, errNoSocketPair }

func fromDescriptor(int) (Transport, error) { return nil, errNoSocketPair }

func newTryWriter(any) TryWriter { return nil }
