// Package layers holds the module's packages to the shape that docs/architecture.md draws.
package layers

import (
	"go/build"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root   = "../.."
	module = "github.com/tandemq/tandemq/"
)

// packages returns the product's packages, without their tests, by their paths in the module.
func packages(t *testing.T) map[string]*build.Package {
	t.Helper()
	found := map[string]*build.Package{}
	err := filepath.WalkDir(root, func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || dir == root {
			return err
		}
		if name := entry.Name(); name[0] == '.' || name == "testdata" || name == "test" || name == "bin" {
			return fs.SkipDir
		}
		if p, _ := build.ImportDir(dir, 0); len(p.GoFiles) > 0 {
			found[strings.TrimPrefix(filepath.ToSlash(dir), root+"/")] = p
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

// chainTo returns the imports that lead from a package to a banned one, or "".
func chainTo(all map[string]*build.Package, from string, banned *regexp.Regexp, seen map[string]bool) string {
	if all[from] == nil || seen[from] {
		return ""
	}
	seen[from] = true
	for _, path := range all[from].Imports {
		path = strings.TrimPrefix(path, module)
		if banned.MatchString(path) {
			return from + " -> " + path
		}
		if rest := chainTo(all, path, banned, seen); rest != "" {
			return from + " -> " + rest
		}
	}
	return ""
}

func TestImportsPointInwards(t *testing.T) {
	all := packages(t)
	for _, rule := range []struct{ from, banned string }{
		{"core", `^(protocol|auth|commandlog|cluster|storage|management|net|os)(/|$)|pebble|raft`},
		{"storage", `^(protocol|auth|commandlog|cluster|management|core/broker)(/|$)`},
		{"commandlog", `^(protocol|auth|cluster|management)(/|$)`},
		{"cluster", `^(protocol|auth|management)(/|$)`},
		{"auth", `^(protocol|cluster|management)(/|$)`},
		{"protocol", `^(cluster|management)(/|$)`},
		{"protocol/amqp091", `^protocol/(amqp10|bridge)(/|$)`},
		{"protocol/amqp10", `^protocol/(amqp091|bridge)(/|$)`},
	} {
		banned, checked := regexp.MustCompile(rule.banned), false
		for path := range all {
			if !strings.HasPrefix(path+"/", rule.from+"/") {
				continue
			}
			checked = true
			if chain := chainTo(all, path, banned, map[string]bool{}); chain != "" {
				t.Errorf("%s knows too much: %s", rule.from, chain)
			}
		}
		if !checked {
			t.Errorf("there is no package in %s", rule.from)
		}
	}
}

func TestOnlyTheLogsImportTheMachine(t *testing.T) {
	all := packages(t)
	var importers []string
	for path, p := range all {
		if slices.Contains(p.Imports, module+"core/broker") {
			importers = append(importers, path)
		}
	}
	slices.Sort(importers)
	if want := []string{"cluster/internal/replica", "commandlog/standalone"}; !slices.Equal(importers, want) {
		t.Errorf("core/broker is imported by %v, want only %v", importers, want)
	}
	// These do not even reach it through another package.
	machine := regexp.MustCompile(`^core/broker$`)
	for _, path := range []string{"core/command", "core/report", "core/catalog", "core/level", "commandlog", "protocol", "auth", "shovel"} {
		if chain := chainTo(all, path, machine, map[string]bool{}); chain != "" {
			t.Errorf("%s knows too much: %s", path, chain)
		}
	}
}

func TestOnlyServerIsAnAPI(t *testing.T) {
	disclaimer := regexp.MustCompile(`not\s+(an|a\s+Go)\s+API`)
	for path, p := range packages(t) {
		if path == "server" || p.IsCommand() {
			continue
		}
		var contract string
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.PackageClauseOnly|parser.ParseComments)
			if err != nil {
				t.Fatal(err)
			}
			contract += file.Doc.Text()
		}
		if !disclaimer.MatchString(contract) {
			t.Errorf("the comment of package %s does not say that it is not an API", path)
		}
	}
}
