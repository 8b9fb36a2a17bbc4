package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/internal/stable"
)

// The flags of serve are also its variables, and the keys of its file.
func TestCommandsAndSettingsAreStable(t *testing.T) {
	var names []string
	eachCommand("tandemq", newApp().Commands, func(name string, command *cli.Command) {
		names = append(names, name)
		for _, alias := range command.Aliases {
			names = append(names, strings.TrimSuffix(name, command.Name)+alias)
		}
		for _, f := range command.Flags {
			for _, flag := range f.Names() {
				names = append(names, name+" --"+flag)
			}
			for _, variable := range f.(cli.DocGenerationFlag).GetEnvVars() {
				names = append(names, "$"+variable)
			}
		}
	})
	stable.Check(t, "testdata/stable-commands.txt", names, *update)
}

func TestPackageServerIsStable(t *testing.T) {
	var names []string
	add := func(prefix string, idents []*ast.Ident, suffix string) {
		for _, ident := range idents {
			if ident.IsExported() {
				names = append(names, strings.TrimSpace(prefix+ident.Name+suffix))
			}
		}
	}
	paths, _ := filepath.Glob("../../server/*.go") // the pattern is well formed
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		if strings.HasSuffix(path, "_test.go") || !ast.FileExports(file) {
			continue
		}
		ast.Inspect(file, func(node ast.Node) bool {
			switch n := node.(type) {
			case *ast.FuncDecl:
				if receiver := fieldTypes(n.Recv); n.Recv == nil || ast.IsExported(strings.Trim(receiver, "(*)")) {
					add("func "+receiver, []*ast.Ident{n.Name}, fieldTypes(n.Type.Params)+" "+fieldTypes(n.Type.Results))
				}
			case *ast.ValueSpec:
				add("value ", n.Names, "")
			case *ast.TypeSpec:
				add("type ", []*ast.Ident{n.Name}, "")
				if s, ok := n.Type.(*ast.StructType); ok {
					for _, field := range s.Fields.List {
						add("field "+n.Name.Name+".", field.Names, " "+types.ExprString(field.Type))
					}
				}
			default:
				return true
			}
			return false
		})
	}
	stable.Check(t, "testdata/stable-server.txt", names, *update)
}

// fieldTypes leaves out the names, which a caller does not depend on.
func fieldTypes(fields *ast.FieldList) string {
	if fields == nil {
		return ""
	}
	var list []string
	for _, field := range fields.List {
		for range max(1, len(field.Names)) {
			list = append(list, types.ExprString(field.Type))
		}
	}
	return "(" + strings.Join(list, ", ") + ")"
}
