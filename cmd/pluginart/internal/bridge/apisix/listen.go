package apisix

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The variables that APISIX sets for its runner.
const (
	addressVariable = "APISIX_LISTEN_ADDRESS"
	expiryVariable  = "APISIX_CONF_EXPIRE_TIME"
)

func readEnvironment() (socket string, expiry time.Duration, err error) {
	address := os.Getenv(addressVariable)
	socket, ok := strings.CutPrefix(address, "unix:")
	if !ok || socket == "" {
		return "", 0, fmt.Errorf("%s is %q; APISIX sets it for ext-plugin.cmd, and by hand it is unix:PATH", addressVariable, address)
	}
	text := os.Getenv(expiryVariable)
	if text == "" {
		return socket, time.Hour, nil
	}
	seconds, err := strconv.ParseUint(text, 10, 31)
	if err != nil || seconds == 0 {
		return "", 0, fmt.Errorf("%s is %q; it must be a whole number of seconds, 1 or more", expiryVariable, text)
	}
	return socket, time.Duration(seconds) * time.Second, nil
}

// listener is a socket that a newer runner may take over, as it does on a reload.
type listener struct {
	*net.UnixListener
	path string
	file fs.FileInfo
	once sync.Once // After the close, another socket may get our inode.
}

func listen(path, group string) (*listener, error) {
	// The workers need to write, and often run as another user than we do.
	mode, gid := fs.FileMode(0o766), -1
	if group != "" {
		g, err := user.LookupGroup(group)
		if err == nil {
			gid, err = strconv.Atoi(g.Gid)
		}
		if err != nil {
			return nil, err
		}
		mode = 0o660
	}
	if old, err := os.Lstat(path); err == nil {
		if old.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket; remove it, or change %s", path, addressVariable)
		}
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	socket, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	l := &listener{UnixListener: socket, path: path}
	if l.file, err = os.Lstat(path); err == nil && gid >= 0 {
		err = os.Lchown(path, -1, gid)
	}
	if err == nil {
		err = os.Chmod(path, mode)
	}
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	socket.SetUnlinkOnClose(false)
	return l, nil
}

// close removes the socket only if it is still ours.
func (l *listener) close() {
	l.once.Do(func() {
		if now, err := os.Lstat(l.path); err == nil && os.SameFile(now, l.file) {
			_ = os.Remove(l.path) // The next runner removes it otherwise.
		}
		_ = l.Close()
	})
}
