package main

import (
	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

// These are serve's names for what the commands share.

func escapeControls(text, keep string) string { return terminal.Escape(text, keep) }

func noArguments(c *cli.Context) error { return cmdline.CheckArguments(c) }

func usageError(c *cli.Context, format string, args ...any) error {
	return cmdline.Errorf(c, format, args...)
}
