package transport

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/wire"
	_ "github.com/pluginart/pluginart/runtime/internal/early" // Hides the connection until it is taken.
)

// ErrNoHost means that the environment names no connection: no host started this process.
var ErrNoHost = errors.New(wire.EnvTransport + " is not set")

// Inherited takes the connection that a host gave this process, and hides it
// from child processes. The memory is nil unless the host offered some that maps.
func Inherited() (Transport, *SharedMemory, error) {
	spec, memoryFD := os.Getenv(wire.EnvTransport), os.Getenv(wire.EnvSharedMemory)
	if err := errors.Join(os.Unsetenv(wire.EnvTransport), os.Unsetenv(wire.EnvSharedMemory)); err != nil {
		return nil, nil, err
	}
	switch spec {
	case "":
		return nil, nil, ErrNoHost
	case "stdio":
		t, err := takeStdio()
		return t, nil, err
	}
	number, isFD := strings.CutPrefix(spec, "fd:")
	fd, err := strconv.Atoi(number)
	if !isFD || err != nil {
		return nil, nil, fmt.Errorf("%s is %q; this runtime knows fd:N and stdio", wire.EnvTransport, spec)
	}
	t, err := fromDescriptor(fd)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil, err
	} else if err != nil {
		return nil, nil, fmt.Errorf(`descriptor %d, the connection to the host, did not reach this program: a launcher in between closed it. `+
			`Start the program directly, or set transport = "stdio" in the manifest`, fd)
	}
	var memory *SharedMemory
	if fd, err := strconv.Atoi(memoryFD); err == nil {
		memory = inheritSharedMemory(fd)
	}
	return t, memory, nil
}
