// This rule never starts.
package main

import "log"

func main() { log.Fatal("my dictionary is missing") }
