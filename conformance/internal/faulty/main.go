// Faulty is a broken plugin: a relay that starts a sound one, and spoils what passes.
//
//	faulty FAULT[,FAULT...] PLUGIN
//	faulty                           lists the faults, each with the rules that it breaks
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"github.com/pluginart/pluginart/internal/wire"
)

func main() {
	if len(os.Args) < 3 {
		list := map[string][]string{}
		for name, f := range faults {
			list[name] = strings.Fields(f.breaks)
		}
		check(json.NewEncoder(os.Stdout).Encode(list))
		return
	}
	r := &relay{plugin: exec.Command(os.Args[2]), calls: map[uint64]*call{}, fatalSignals: map[os.Signal]bool{}}
	r.plugin.Stderr = os.Stderr
	for name := range strings.SplitSeq(os.Args[1], ",") {
		if f, ok := faults[name]; ok {
			f.apply(r)
		} else if name != "none" {
			log.Fatalf("there is no fault %q", name)
		}
	}
	status := r.run()
	for _, hook := range r.onExit {
		status = hook(status)
	}
	os.Exit(status)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// run returns the plugin's exit status.
func (r *relay) run() int {
	fromHost, toHost := os.Stdin, os.Stdout
	switch os.Getenv(wire.EnvTransport) {
	case "":
		_ = r.plugin.Run() // The state says how it ended.
		return r.plugin.ProcessState.ExitCode()
	case "fd:3":
		fromHost = os.NewFile(3, "host")
		toHost = fromHost
	}
	var err error
	r.down.to, err = r.plugin.StdinPipe()
	check(err)
	fromPlugin, pluginEnd, err := os.Pipe()
	check(err)
	r.plugin.Stdout, r.plugin.Env = pluginEnd, append(os.Environ(), wire.EnvTransport+"=stdio")

	signals := make(chan os.Signal, 4)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
	check(r.plugin.Start())
	check(pluginEnd.Close())
	go r.forward(signals)

	r.up.to = toHost
	var from io.Reader = fromHost
	if r.wrapHost != nil {
		from = r.wrapHost(from)
	}
	go func() {
		r.pass(from, &r.down)
		_ = r.down.to.Close() // The plugin may have gone first.
	}()
	r.pass(fromPlugin, &r.up)
	_ = r.plugin.Wait() // The state says how it ended.
	return r.plugin.ProcessState.ExitCode()
}

func (r *relay) forward(signals <-chan os.Signal) {
	for s := range signals {
		if r.fatalSignals[s] {
			crash()
		}
		_ = r.plugin.Process.Signal(s) // It may have ended.
	}
}

func crash() { log.Fatal("crashed on purpose") }
