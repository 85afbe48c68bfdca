package dev

import (
	"io"
	"os/exec"
	"time"
)

// stopGrace is how long the command has to end before it is killed.
const stopGrace = 5 * time.Second

// start runs a command, and calls ended if it ends by itself. Stop ends it with
// its children: "go run" and its like leave the real work to one.
func start(command []string, stdout, stderr io.Writer, ended func(error)) (stop func()) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = stdout, stderr, time.Second
	if err := startGroup(cmd); err != nil {
		ended(err)
		return func() {}
	}
	stopping, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		err := cmd.Wait()
		select {
		case <-stopping:
		default:
			endGroup(cmd.Process, true) // Now, while the number can be no other group's.
			ended(err)
		}
	}()
	return func() {
		select {
		case <-done:
		default:
			close(stopping)
			endGroup(cmd.Process, false)
			<-done
		}
	}
}
