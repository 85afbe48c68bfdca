package conform

import (
	"errors"
	"net"
	"os"
	"os/exec"
)

func socketPair() (*net.UnixConn, *os.File, error) {
	return nil, nil, errors.New("this system has only the stdio transport")
}

func startGroup(cmd *exec.Cmd) error { return cmd.Start() }

func killGroup(*os.Process) {}
