// Package settings makes each setting a flag, an environment variable and a key
// in a TOML file, in that order of precedence.
//
// No error repeats a Text value, which may be a secret. This package is not an API.
package settings

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

const (
	variablePrefix = "TANDEMQ_"
	configFlag     = "config"
)

// A Setting is defined once, for every way to give it.
type Setting struct {
	Name  string
	Value Value
	// Usage names the value in backquotes.
	Usage string
	// Computed describes a default that depends on the machine or on other settings.
	Computed string
}

// Default describes the value that holds unless one is given. It may be "".
func (s Setting) Default() string { return cmp.Or(s.Computed, s.Value.initial) }

// A Group is the settings of one topic.
type Group struct {
	Title    string
	Settings []Setting
}

// A Table is all of a command's settings.
type Table []Group

func variable(name string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// Flags returns a flag for each setting, and --config.
func (t Table) Flags() []cli.Flag {
	flags := []cli.Flag{&cli.StringFlag{Name: configFlag, EnvVars: []string{variable(configFlag)}, Usage: "read settings from the TOML `FILE`"}}
	for _, g := range t {
		for _, s := range g.Settings {
			switch category := g.Title + ":"; s.Value.kind {
			case boolean:
				flags = append(flags, &cli.BoolFlag{Name: s.Name, Usage: s.Usage, Category: category, DisableDefaultText: true})
			case list:
				flags = append(flags, &cli.StringSliceFlag{Name: s.Name, Usage: s.Usage, Category: category, DefaultText: s.Default()})
			default:
				flags = append(flags, &cli.StringFlag{Name: s.Name, Usage: s.Usage, Category: category, DefaultText: s.Default()})
			}
		}
	}
	return flags
}

// An assignment is a value as it was given. Origin is how an error names it.
type assignment struct {
	origin string
	texts  []string
}

// Load sets every variable whose setting is given, and returns the names of those.
func (t Table) Load(c *cli.Context) (given map[string]bool, err error) {
	var file map[string]assignment
	if path := c.String(configFlag); path != "" {
		if file, err = t.readFile(path); err != nil {
			return nil, err
		}
	}
	given = map[string]bool{}
	for _, g := range t {
		for _, s := range g.Settings {
			a := file[s.Name]
			if text, ok := os.LookupEnv(variable(s.Name)); text != "" || ok && s.Value.mayBeEmpty {
				a = assignment{variable(s.Name), []string{text}}
			}
			if c.IsSet(s.Name) {
				a = (assignment{"--" + s.Name, []string{c.String(s.Name)}})
				if s.Value.kind == list {
					a.texts = c.StringSlice(s.Name)
				}
			}
			for _, text := range a.texts {
				if err := s.Value.set(text); err != nil {
					return nil, fmt.Errorf("%s %w", a.origin, err)
				}
				given[s.Name] = given[s.Name] || text != ""
			}
		}
	}
	return given, nil
}

func (t Table) find(name string) (Setting, bool) {
	for _, g := range t {
		for _, s := range g.Settings {
			if s.Name == name {
				return s, true
			}
		}
	}
	return Setting{}, false
}

// mostLike returns the setting that is most like name, and how many edits away it is.
func (t Table) mostLike(name string) (nearest string, edits int) {
	name = strings.ToLower(name[:min(len(name), 100)])
	best := 0
	for _, g := range t {
		for _, s := range g.Settings {
			// Letters that are left out weigh least, since people shorten names.
			if cost := smetrics.WagnerFischer(name, s.Name, 1, 3, 3); nearest == "" || cost < best {
				nearest, best = s.Name, cost
			}
		}
	}
	return nearest, smetrics.WagnerFischer(name, nearest, 1, 1, 1)
}

// Misspelt describes the variables that are nearly a setting's. They are no
// error: other commands have variables too, and Kubernetes adds its own.
func (t Table) Misspelt() (warnings []string) {
	for _, entry := range os.Environ() {
		given, _, _ := strings.Cut(entry, "=")
		if name, ok := strings.CutPrefix(given, variablePrefix); ok {
			if nearest, edits := t.mostLike(strings.ReplaceAll(name, "_", "-")); edits <= 2 && variable(nearest) != given {
				warnings = append(warnings, fmt.Sprintf("%s is not a setting: did you mean %s?", given, variable(nearest)))
			}
		}
	}
	return warnings
}
