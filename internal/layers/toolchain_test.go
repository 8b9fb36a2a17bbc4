package layers

import (
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Replicas that were built with different toolchains, or for different processors, must
// agree. So code that can run while a command is applied uses only those parts of other
// modules whose results are fixed by their definitions. core/frozen and message.ToText
// stand in for the rest.
//
// stable has those parts, by import path. "*" is the whole package, and a name that ends
// in "*" is a prefix. Before you add one, make sure that it reads no Unicode table, parses
// no syntax that may grow, and leaves no choice, of order or of rounding, to its implementation.
var stable = map[string]string{
	"cmp": "*", "embed": "*", "errors": "*", "iter": "*", "maps": "*", "math/bits": "*", "sync": "*",
	"weak":          "*", // only for caches, on which no result depends
	"crypto/sha256": "*", "encoding/binary": "*", "encoding/hex": "*", "unicode/utf8": "*",
	"github.com/cespare/xxhash/v2": "*", "github.com/google/btree": "*",

	"bytes":    textFunctions,
	"strings":  textFunctions,
	"fmt":      "Errorf Stringer", // the wording of errors is free
	"math":     "Max* Min* Float32* Float64* IsNaN IsInf Signbit",
	"math/big": "Int NewInt",
	"reflect":  "New Type TypeOf TypeFor",
	"regexp":   "QuoteMeta Regexp",
	"sort":     "Search",
	"strconv":  "Itoa Atoi FormatInt FormatUint AppendInt AppendUint AppendBool ParseInt ParseUint Err*",
	// Sort and Sorted are safe, since equal strings or integers cannot be told apart.
	"slices": `All Append* Backward BinarySearch* Chunk Clip Clone Collect Compact* Compare* Concat Contains* Delete* Equal*
		Grow Index* Insert Max* Min* Repeat Replace Reverse Sort Sorted SortStableFunc SortedStableFunc Values`,
}

const textFunctions = `Builder Clone Compare Contains* Count Cut* Equal FieldsFunc* HasPrefix HasSuffix Index* Join LastIndex* Lines
	NewReplacer Repeat Replace* Split* ToValidUTF8 Trim TrimFunc TrimLeft* TrimPrefix TrimRight* TrimSuffix`

// exceptions says why a file may use something that is not stable.
var exceptions = []struct{ use, why, files string }{
	{"fmt.Sprint*", "it only words errors", `
		core/argument/argument.go core/broker/equivalence.go core/broker/vhost.go core/command/error.go
		protocol/amqp091/codec091/method.go protocol/amqp091/codec091/reader.go
		protocol/amqp10/codec10/descriptor.go protocol/amqp10/codec10/error.go`},
	{"fmt.Sprintf", "UUID.String is for people; the bridge has its own", "protocol/amqp10/codec10/types.go"},
	{"slices.Sort*", "no two elements have the same key, so an unstable sort has no choice", `
		core/broker/machine.go core/broker/route.go
		core/queue/sweep.go`},
	{"strconv.*Float", "it uses only correctly rounded results, and a checksum pins them", `
		core/message/text.go core/routing/selector/scan.go`},
	{"regexp*.*", "it passes on only syntax that needs no Unicode table, and a checksum pins that", "core/frozen/regexp.go"},
}

// applyPackages returns core/, the bridge, whose Inspect the machine calls, and all that they import.
func applyPackages(t *testing.T) map[string][]string {
	all := packages(t)
	files := map[string][]string{}
	var visit func(name string)
	visit = func(name string) {
		p := all[name]
		if p == nil || p.IsCommand() || files[name] != nil {
			return
		}
		files[name] = p.GoFiles
		for _, imported := range p.Imports {
			visit(strings.TrimPrefix(imported, module))
		}
	}
	for name := range all {
		if strings.HasPrefix(name, "core/") || name == "protocol/bridge" {
			visit(name)
		}
	}
	return files
}

func matches(pattern, name string) bool {
	ok, _ := path.Match(strings.ReplaceAll(pattern, "/", " "), strings.ReplaceAll(name, "/", " "))
	return ok
}

// unstableUses lists what a file uses of other modules that is not stable, as "fmt.Sprint".
// It passes over the argument of a panic. If source is nil, the file is read.
func unstableUses(t *testing.T, name string, source any) []string {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	imports := map[string]string{}
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		local := path.Base(strings.TrimSuffix(imported, "/v2"))
		if spec.Name != nil {
			local = spec.Name.Name
		}
		if !strings.HasPrefix(imported, module) {
			imports[local] = imported
		}
	}
	uses := map[string]bool{}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.CallExpr:
			callee, ok := node.Fun.(*ast.Ident)
			return !ok || callee.Name != "panic"
		case *ast.SelectorExpr:
			qualifier, ok := node.X.(*ast.Ident)
			if !ok || imports[qualifier.Name] == "" {
				break
			}
			imported := imports[qualifier.Name]
			allows := func(pattern string) bool { return matches(pattern, node.Sel.Name) }
			if !slices.ContainsFunc(strings.Fields(stable[imported]), allows) {
				uses[imported+"."+node.Sel.Name] = true
			}
		}
		return true
	})
	return slices.Sorted(maps.Keys(uses))
}

func TestApplyDoesNotDependOnTheToolchain(t *testing.T) {
	type excused struct{ use, file string }
	needed := map[excused]bool{}
	isExcused := func(use, file string) bool {
		for _, e := range exceptions {
			if matches(e.use, use) && slices.Contains(strings.Fields(e.files), file) {
				needed[excused{e.use, file}] = true
				return true
			}
		}
		return false
	}
	for dir, names := range applyPackages(t) {
		for _, name := range names {
			file := dir + "/" + name
			for _, use := range unstableUses(t, filepath.Join(root, file), nil) {
				if !isExcused(use, file) {
					t.Errorf("%s uses %s, whose results a new toolchain may change: see stable and exceptions", file, use)
				}
			}
		}
	}
	for _, e := range exceptions {
		for _, file := range strings.Fields(e.files) {
			if !needed[excused{e.use, file}] {
				t.Errorf("%s no longer needs its exception for %s (%s)", file, e.use, e.why)
			}
		}
	}
}

func TestUnstableUsesAreFound(t *testing.T) {
	const source = `package p
		import ("fmt"; "math/rand/v2"; text "strings"; "unicode")
		func f(s string) error {
			if text.HasPrefix(text.ToLower(s), fmt.Sprint(rand.Int())) {
				panic(fmt.Sprintf("%q", s))
			}
			return fmt.Errorf("%d", text.IndexFunc(s, unicode.IsSpace))
		}`
	got := unstableUses(t, "p.go", source)
	if want := []string{"fmt.Sprint", "math/rand/v2.Int", "strings.ToLower", "unicode.IsSpace"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
