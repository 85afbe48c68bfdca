package golang

import (
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
)

func parse(t testing.TB, text string) *schema.Schema {
	t.Helper()
	s, err := idl.ParseString("test.fbs", text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func generate(t testing.TB, s *schema.Schema) map[string][]byte {
	t.Helper()
	files, err := Generate(s, Options{Package: "p", Source: "test.fbs"})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestASchemaWithoutServicesGivesTypesOnly(t *testing.T) {
	files := generate(t, parse(t, "table T { n: int; }"))
	if got, want := slices.Sorted(maps.Keys(files)), []string{"codec.gen.go", "contract.gen.go", "types.gen.go"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for name, text := range files {
		if strings.Contains(string(text), "runtime/rpc") {
			t.Errorf("%s imports rpc", name)
		}
	}
}

func TestNamesThatCollide(t *testing.T) {
	files := generate(t, load(t, filepath.Join("testdata", "names.fbs")))
	code := strings.Join(strings.Fields(string(files["types.gen.go"])+string(files["services.gen.go"])), " ")
	for _, want := range []string{
		"UserID int32 `json:\"user_id\"`", "UserID_ int32 `json:\"userId\"`", "UserID_2 int32 `json:\"UserID\"`",
		"GetName string `json", "*Held) GetName_() string", "String int32 `json", "*Held) Format(f fmt.State", "Format int32 `json",
		"EncodeTable_ int32", "type SmokeTest struct", "type Job_ struct", "type ContractHash_ struct",
		"type GreeterClient struct{}", "func NewGreeter_Client(", "func NewOtherClient(",
		"*OtherClient) Close(", "*Greeter_Client) ReadByte_(", `Name: "ReadByte"`,
		"ColorRed_ Color = 0", "Color1 Color = 3", "func (*Job) isOffset()", "type OffsetUnknown_ struct{ Tag uint8 }",
	} {
		if !strings.Contains(code, want) {
			t.Errorf("no %s", want)
		}
	}
}

func TestADeprecatedMethodIsMarkedInClientAndHandler(t *testing.T) {
	code := generate(t, parse(t, "table T {} rpc_service S {\n/// Old is old.\nOld(T): T (deprecated); New(T): T; }"))["services.gen.go"]
	marked := regexp.MustCompile(`// Old is old\.\s+//\s+// Deprecated: .*\s+(func \(c \*SClient\) )?Old\(`)
	if len(marked.FindAll(code, -1)) != 2 || strings.Count(string(code), "Deprecated:") != 2 {
		t.Errorf("got:\n%s", code)
	}
}

func TestSchemaTextIsNeverADirective(t *testing.T) {
	directive := regexp.MustCompile(`(?m)^\s*//(\S|\s*\+build).*`)
	for name, text := range generate(t, load(t, filepath.Join("testdata", "text.fbs"))) {
		if found := directive.Find(text); found != nil {
			t.Errorf("%s has %s", name, found)
		}
	}
}

func TestABadPackageNameIsRefused(t *testing.T) {
	for _, name := range []string{"", "_", "func", "my-plugin", "p\nimport \"os\""} {
		if _, err := Generate(new(schema.Schema), Options{Package: name}); err == nil {
			t.Errorf("%q was taken", name)
		}
	}
}
