package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/migrate"
)

func printMigration(c *cli.Context, report *migrate.Report) error {
	if !c.Bool("json") {
		return terminal.Table(c.App.Writer, migrationRows(report))
	}
	text, err := json.MarshalIndent(report, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(c.App.Writer, "%s\n", terminal.EscapeJSON(text))
	}
	return err
}

func migrationRows(r *migrate.Report) (rows [][]string) {
	row := func(cells ...any) {
		texts := make([]string, len(cells))
		for i, cell := range cells {
			texts[i] = fmt.Sprint(cell)
		}
		rows = append(rows, texts)
	}
	if r.DryRun {
		row("DEFINITIONS", "TO COPY", "EXISTING", "LEFT OUT")
	} else {
		row("DEFINITIONS", "COPIED", "EXISTING", "LEFT OUT")
	}
	for _, section := range slices.Sorted(maps.Keys(r.Definitions)) {
		t := r.Definitions[section]
		row(strings.ReplaceAll(section, "_", " "), t.Copied, t.Existing, t.LeftOut)
	}
	row()
	for _, n := range r.Notes {
		if n.LeftOut {
			row("cannot honour " + n.Object + ": " + n.Text)
		}
	}
	for _, n := range r.Notes {
		if !n.LeftOut {
			row("note: " + n.Object + ": " + n.Text)
		}
	}
	if len(r.Notes) > 0 {
		row()
	}

	if r.DryRun {
		row("VHOST", "QUEUE", "TYPE", "TO MOVE", "UNACKED", "PROBLEM")
	} else {
		row("VHOST", "QUEUE", "TYPE", "MOVED", "LEFT", "UNACKED", "PROBLEM")
	}
	var moved, left, unacked int64
	for _, q := range r.Queues {
		if r.DryRun {
			row(q.VHost, q.Name, q.Type, q.Left, q.Unacked, q.Problem)
		} else {
			row(q.VHost, q.Name, q.Type, q.Moved, q.Left, q.Unacked, q.Problem)
		}
		moved, left, unacked = moved+q.Moved, left+q.Left, unacked+q.Unacked
	}
	row()
	if r.DryRun {
		row(fmt.Sprintf("nothing was changed; %d messages would move", left))
	} else {
		row(fmt.Sprintf("moved %d messages, and %d are left on the source", moved, left+unacked))
	}
	return rows
}
