package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/settings"
)

const (
	packagedSettingsPath = "../../packaging/debian/tandemq.toml"
	packagedSettingsHead = `# TandemQ's settings. After a change: systemctl restart tandemq
#
# A line that begins with # and a key shows that setting's default, or in capitals
# what to put there. See /usr/share/doc/tandemq/docs/configuration.md.
#
# As it stands, the broker listens on loopback only, where guest may log in. To serve
# other machines, set listen = ":5672", admin-user and admin-password-file.
# Any setting under "Cluster" makes the broker a cluster's node.
`
)

func packagedSetting(s settings.Setting) string {
	text := "\n# " + strings.ToUpper(s.Usage[:1]) + strings.ReplaceAll(s.Usage[1:], "`", "") + ".\n"
	if s.Name == "data-dir" {
		return text + "# The service may write nowhere else, unless its unit has ReadWritePaths.\ndata-dir = \"/var/lib/tandemq\"\n"
	}
	value, placeholder := s.Default(), strings.Trim(regexp.MustCompile("`.*`").FindString(s.Usage), "`")
	if s.Computed != "" {
		text, value = text+"# The default is "+s.Computed+".\n", ""
	}
	value = strconv.Quote(cmp.Or(value, placeholder))
	switch (settings.Table{{Settings: []settings.Setting{s}}}).Flags()[1].(type) {
	case *cli.BoolFlag:
		value = "false"
	case *cli.StringSliceFlag:
		value = "[" + value + "]"
	}
	return text + fmt.Sprintf("#%s = %s\n", s.Name, value)
}

func TestPackagedFileListsEverySetting(t *testing.T) {
	want := packagedSettingsHead
	for _, group := range newServeOptions().table() {
		want += "\n\n### " + group.Title + "\n"
		for _, s := range group.Settings {
			want += packagedSetting(s)
		}
	}
	if *update {
		if err := os.WriteFile(packagedSettingsPath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(packagedSettingsPath); string(got) != want {
		t.Errorf("%s differs from the settings (%v): run go test ./cmd/tandemq -update", packagedSettingsPath, err)
	}

	// With every default that it shows switched on, the file changes only the data directory.
	path := filepath.Join(t.TempDir(), "tandemq.toml")
	uncommented := regexp.MustCompile(`(?m)^#([a-z-]+ = (false|"[^A-Z]))`).ReplaceAllString(want, "$1")
	if err := os.WriteFile(path, []byte(uncommented), 0o600); err != nil {
		t.Fatal(err)
	}
	options, defaults := newServeOptions(), newServeOptions()
	app, table := newApp(), options.table()
	app.Commands, app.Flags, app.Action = nil, table.Flags(), loadOnly(table)
	defaults.DataDir = "/var/lib/tandemq"
	if err := app.Run([]string{"tandemq", "--config", path}); err != nil || fmt.Sprint(*options) != fmt.Sprint(*defaults) {
		t.Errorf("the file's defaults give\n%+v (%v), want\n%+v", *options, err, *defaults)
	}
}
