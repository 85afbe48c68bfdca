package naming_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

func TestCaseConversion(t *testing.T) {
	for name, want := range map[string][4]string{
		"user_id":       {"UserId", "userId", "user_id", "USER_ID"},
		"userId":        {"UserId", "userId", "user_id", "USER_ID"},
		"HTTPServer":    {"HTTPServer", "httpServer", "http_server", "HTTP_SERVER"},
		"Conv2DOptions": {"Conv2DOptions", "conv2dOptions", "conv2d_options", "CONV2D_OPTIONS"},
		"a.b.Item":      {"ABItem", "abItem", "a_b_item", "A_B_ITEM"},
		"v1_2":          {"V1_2", "v1_2", "v1_2", "V1_2"},
		"__x__":         {"X", "x", "x", "X"},
		"_1":            {"X1", "x1", "x1", "X1"},
		"_":             {"X", "x", "x", "X"},
	} {
		got := [4]string{naming.Pascal(name), naming.Camel(name), naming.Snake(name), naming.UpperSnake(name)}
		if got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestTakenNamesGetASuffix(t *testing.T) {
	scope := naming.NewScope("class", "NewAClient")
	got := []string{
		scope.Take("class"), scope.Take("class"), scope.Take("class_"),
		scope.TakeFamily("A", "*Client", "New*Client"), scope.Take("A_Client"), scope.Take("AClient"),
	}
	if want := []string{"class_", "class_2", "class__", "A_", "A_Client_", "AClient"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTypesGetANamespaceOnlyWhenTheyCollide(t *testing.T) {
	want := map[string]string{
		"x.one.Item": "XOneItem_", "x.two.Item": "XTwoItem", "Item": "Item", "z.XOneItem": "XOneItem",
		"x.one.Alone": "Alone", "x.job": "Job_", "x.Job": "Job",
	}
	names := slices.Sorted(maps.Keys(want))
	for range 2 {
		s := new(schema.Schema)
		for _, name := range names {
			s.Tables = append(s.Tables, &schema.Table{Decl: schema.Decl{Name: name}})
		}
		got := map[string]string{}
		for decl, name := range naming.NewScope().Types(s, naming.Pascal) {
			got[decl.Name] = name
		}
		if !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		slices.Reverse(names)
	}
}
