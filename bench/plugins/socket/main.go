// The floor: it echoes length-prefixed messages on one connection to the Unix
// socket that is descriptor 3, with one read and one write for a small one.
package main

import (
	"bufio"
	"log"
	"net"
	"os"

	"github.com/pluginart/pluginart/bench/internal/prefixed"
)

func main() {
	listener, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		log.Fatal(err)
	}
	conn, err := listener.Accept()
	if err != nil {
		log.Fatal(err)
	}
	var message []byte
	for in := bufio.NewReader(conn); ; {
		if message, err = prefixed.Read(in, message); err != nil {
			return // The host is done.
		}
		if _, err := conn.Write(message); err != nil {
			log.Fatal(err)
		}
	}
}
