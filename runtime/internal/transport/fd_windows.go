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

// takeStdio takes over standard input and output, and sends later prints to standard error.
func takeStdio() (Transport, error) {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return nil, err
	}
	t := Pipes(os.Stdin, os.Stdout)
	os.Stdin, os.Stdout = null, os.Stderr
	return t, nil
}
