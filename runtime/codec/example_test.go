package codec_test

import (
	"fmt"
	"log"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/codec"
)

// Any generated table can be stored or sent as a FlatBuffer, with no plugin involved.
func Example() {
	data, err := codec.Marshal(&kv.Entry{Key: "colour", Value: []byte("teal")})
	if err != nil {
		log.Fatal(err)
	}
	var entry kv.Entry
	if err := codec.Unmarshal(data, &entry); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s is %s\n", entry.Key, entry.Value)
	// Output: colour is teal
}

// Damaged bytes give an error, never a panic.
func ExampleUnmarshal() {
	data, err := codec.Marshal(&kv.Key{Key: "colour"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(codec.Unmarshal(data[:len(data)/2], new(kv.Key)) != nil)
	// Output: true
}
