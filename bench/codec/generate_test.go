package codec

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
)

// BenchmarkGenerate reads TensorFlow Lite's schema, or ten copies of it in
// namespaces of their own, and renders the Go package. Equal MB/s mean linear time.
func BenchmarkGenerate(b *testing.B) {
	text, err := os.ReadFile(filepath.Join(testenv.Corpus(b), "tflite/tensorflow/compiler/mlir/lite/schema/schema.fbs"))
	if err != nil {
		b.Fatal(err)
	}
	for _, copies := range []int{1, 10} {
		b.Run(fmt.Sprintf("tflite=x%d", copies), func(b *testing.B) {
			var all []byte
			for i := range copies {
				all = append(all, strings.Replace(string(text), "namespace tflite;", fmt.Sprintf("namespace copy%d;", i), 1)...)
			}
			path := filepath.Join(b.TempDir(), "schema.fbs")
			if err := os.WriteFile(path, all, 0o644); err != nil {
				b.Fatal(err)
			}
			b.ReportAllocs()
			b.SetBytes(int64(len(all)))
			for b.Loop() {
				loaded, err := idl.Load(path, idl.Options{})
				if err != nil {
					b.Fatal(err)
				}
				files, err := golang.Generate(loaded.Schema, golang.Options{Package: "tflite", Source: "schema.fbs"})
				if err != nil {
					b.Fatal(err)
				}
				if got, want := strings.Count(string(files["codec.gen.go"]), ") EncodeTable("), len(loaded.Schema.Tables); got != want {
					b.Fatalf("%d encoders for %d tables", got, want)
				}
			}
		})
	}
}
