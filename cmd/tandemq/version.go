package main

import (
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/server"
)

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:   "version",
		Usage:  "Print the version, and the commit that it was built from",
		Before: cmdline.CheckArguments,
		Action: func(c *cli.Context) error {
			var recorded []debug.BuildSetting
			if info, ok := debug.ReadBuildInfo(); ok {
				recorded = info.Settings
			}
			facts := append(describeSource(server.Version(), recorded), runtime.Version()+" "+runtime.GOOS+"/"+runtime.GOARCH)
			_, err := fmt.Fprintf(c.App.Writer, "tandemq %s (%s)\n", server.Version(), strings.Join(facts, ", "))
			return err
		},
	}
}

// describeSource gives the commit and its date, as far as the go command recorded them.
func describeSource(version string, recorded []debug.BuildSetting) []string {
	var commit, date string
	// A module that was downloaded has no repository, but a pseudo-version holds both.
	if parts := regexp.MustCompile(`[-.](\d{14})-([0-9a-f]{12})\b`).FindStringSubmatch(version); parts != nil {
		if at, err := time.Parse("20060102150405", parts[1]); err == nil {
			commit, date = parts[2], at.Format(time.RFC3339)
		}
	}
	for _, setting := range recorded {
		switch setting.Key {
		case "vcs.revision":
			commit = setting.Value
		case "vcs.time":
			date = setting.Value
		}
	}
	if commit == "" {
		return nil
	}
	return []string{fmt.Sprintf("commit %.12s", commit), date}
}
