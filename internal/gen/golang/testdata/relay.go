// Command relay decodes messages with generated code, and encodes them again.
package main

import (
	"encoding/gob"
	"log"
	"os"
	"reflect"

	"github.com/pluginart/pluginart/runtime/codec"
)

func main() {
	var requests []struct {
		Table   string
		Message []byte
	}
	if err := gob.NewDecoder(os.Stdin).Decode(&requests); err != nil {
		log.Fatal(err)
	}
	replies := make([][]byte, len(requests))
	for i, r := range requests {
		m := reflect.New(reflect.TypeOf(tables[r.Table]).Elem()).Interface().(codec.Message)
		err := codec.Unmarshal(r.Message, m)
		if err == nil {
			replies[i], err = codec.Marshal(m)
		}
		if err != nil {
			log.Fatalf("%s: %v", r.Table, err)
		}
	}
	if err := gob.NewEncoder(os.Stdout).Encode(replies); err != nil {
		log.Fatal(err)
	}
}
