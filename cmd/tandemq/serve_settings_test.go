package main

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/settings"
)

var update = flag.Bool("update", false, "rewrite the tables in docs/ from the code")

func settingsTable(group settings.Group) string {
	rows := "| Setting | Default | Meaning |\n|---|---|---|\n"
	for _, s := range group.Settings {
		byDefault := s.Default()
		if byDefault != "" && !strings.Contains(byDefault, " ") && byDefault != "all" {
			byDefault = "`" + byDefault + "`"
		}
		usage := strings.NewReplacer(`""`, "`\"\"`", "https://*.example.com", "`https://*.example.com`").Replace(s.Usage)
		rows += fmt.Sprintf("| `%s` | %s | %s |\n", s.Name, byDefault, strings.ToUpper(usage[:1])+usage[1:])
	}
	return rows
}

func TestConfigurationPageListsEverySetting(t *testing.T) {
	const path = "../../docs/configuration.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	want := string(page)
	for _, group := range newServeOptions().table() {
		table := regexp.MustCompile(`(?s)\n## ` + group.Title + `\n.*?((?:\|[^\n]*\n)+)`).FindStringSubmatchIndex(want)
		if table == nil {
			t.Fatalf("%s has no section %q with a table", path, group.Title)
		}
		want = want[:table[2]] + settingsTable(group) + want[table[3]:]
	}
	if *update {
		err = os.WriteFile(path, []byte(want), 0o644)
	} else if want != string(page) {
		err = fmt.Errorf("%s differs from the settings: run go test ./cmd/tandemq -update", path)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestLimitsPageHasEveryLimit(t *testing.T) {
	page, err := os.ReadFile("../../docs/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, group := range newServeOptions().table() {
		for _, s := range group.Settings {
			row := "| `" + s.Name + "` | " + strings.Split(s.Default(), ",")[0]
			if group.Title == "Limits" && !strings.Contains(string(page), row) {
				t.Errorf("docs/limits.md has no row that begins %q", row)
			}
		}
	}
}

// A field that no setting reaches, or that two do, is a slip in the table.
func TestEachSettingChangesAFieldOfItsOwn(t *testing.T) {
	changedBy := map[string]string{}
	for _, group := range newServeOptions().table() {
		for _, s := range group.Settings {
			var options *serveOptions
			loaded := false
			for _, value := range []string{"7", "7s", "true", "debug", "text"} {
				options = newServeOptions()
				app, table := newApp(), options.table()
				app.Commands, app.Flags = nil, table.Flags()
				app.Action = loadOnly(table)
				loaded = app.Run([]string{"tandemq", "--" + s.Name + "=" + value}) == nil
				if loaded {
					break
				}
			}
			changed := differences("", reflect.ValueOf(*options), reflect.ValueOf(*newServeOptions()))
			if !loaded || len(changed) != 1 || changedBy[changed[0]] != "" {
				t.Fatalf("%s changes %v, loaded %v", s.Name, changed, loaded)
			}
			changedBy[changed[0]] = s.Name
		}
	}
}

func loadOnly(table settings.Table) cli.ActionFunc {
	return func(c *cli.Context) error {
		_, err := table.Load(c)
		return err
	}
}

func differences(path string, a, b reflect.Value) (paths []string) {
	if a.Kind() != reflect.Struct {
		if fmt.Sprint(a) != fmt.Sprint(b) {
			return []string{path}
		}
		return nil
	}
	for i := range a.NumField() {
		paths = append(paths, differences(path+"."+a.Type().Field(i).Name, a.Field(i), b.Field(i))...)
	}
	return paths
}
