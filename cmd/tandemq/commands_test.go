package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

// eachCommand visits the commands that have no subcommands.
func eachCommand(parent string, commands []*cli.Command, visit func(name string, command *cli.Command)) {
	for _, command := range commands {
		if name := strings.TrimSpace(parent + " " + command.Name); len(command.Subcommands) > 0 {
			eachCommand(name, command.Subcommands, visit)
		} else if !command.Hidden {
			visit(name, command)
		}
	}
}

// ownFlags describes the flags that the page does not explain once for all commands.
func ownFlags(command *cli.Command) (flags []string) {
	for _, f := range command.Flags {
		name, usage := f.Names()[0], f.(cli.DocGenerationFlag).GetUsage()
		if names := f.Names(); len(names) > 1 {
			name += ", -" + names[1]
		}
		if _, rest, takesValue := strings.Cut(usage, "`"); takesValue {
			name += " " + rest[:strings.Index(rest, "`")]
		}
		switch f.Names()[0] {
		case "url", "ca-file", "json":
		case "vhost", "yes", "match", "sort", "reverse", "columns":
			flags = append(flags, "`--"+f.Names()[0]+"`")
		default:
			if fallback := f.(cli.DocGenerationFlag).GetDefaultText(); fallback != "" && fallback != "false" {
				usage += " (default: " + strings.Trim(fallback, `"`) + ")"
			}
			flags = append(flags, "<br>`--"+name+"`: "+strings.ReplaceAll(usage, "`", "")+"<br>")
		}
	}
	return flags
}

func commandTable(commands []*cli.Command) string {
	table := "| Command | Purpose | Flags |\n|---|---|---|\n"
	eachCommand("", commands, func(name string, command *cli.Command) {
		flags := strings.NewReplacer("<br> <br>", "<br>", "<br> ", "<br>", " <br>", "<br>").Replace(strings.Join(ownFlags(command), " "))
		flags = strings.TrimSuffix(strings.TrimPrefix(flags, "<br>"), "<br>")
		table += fmt.Sprintf("| `%s` | %s | %s |\n", strings.TrimSpace(name+" "+command.ArgsUsage), command.Usage, flags)
	})
	return table
}

// The page has a table after each comment that names commands.
func TestCommandsPageListsEveryCommand(t *testing.T) {
	const path = "../../docs/commands.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	app, listed := newApp(), []string{"serve"}
	marked := regexp.MustCompile(`<!-- commands: (.*) -->\n(\|.*\n)*`)
	want := marked.ReplaceAllStringFunc(string(page), func(old string) string {
		names := marked.FindStringSubmatch(old)[1]
		var commands []*cli.Command
		for name := range strings.FieldsSeq(names) {
			if app.Command(name) == nil {
				t.Fatalf("%s lists %q, which is no command", path, name)
			}
			commands, listed = append(commands, app.Command(name)), append(listed, name)
		}
		return "<!-- commands: " + names + " -->\n" + commandTable(commands)
	})
	for _, command := range app.VisibleCommands() {
		if !slices.Contains(listed, command.Name) {
			t.Errorf("%s has no table for %q", path, command.Name)
		}
	}
	if *update {
		err = os.WriteFile(path, []byte(want), 0o644)
	} else if want != string(page) {
		err = fmt.Errorf("%s differs from the commands: run go test ./cmd/tandemq -update", path)
	}
	if err != nil {
		t.Error(err)
	}
}

// parses checks a shell line's flags and arguments, and runs no command.
func parses(t *testing.T, line string) {
	t.Helper()
	var args []string
	for _, word := range regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`).FindAllString(line, -1) {
		if slices.Contains([]string{"<", ">", "|", "#"}, word) {
			break
		}
		args = append(args, strings.Trim(word, `'")`))
	}
	app, reached := newApp(), false
	eachCommand("", app.Commands, func(_ string, command *cli.Command) {
		command.Action = func(*cli.Context) error { reached = true; return nil }
	})
	if err := app.Run(cmdline.Arrange(app, args)); err != nil || !reached {
		t.Errorf("%s: reaches no command (%v)", line, err)
	}
}

func TestEveryExampleParses(t *testing.T) {
	examples := func(text string) (count int) {
		for _, found := range regexp.MustCompile(`(?m)(?:^ *|\| |\()(tandemq .*)`).FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", ""), -1) {
			parses(t, found[1])
			count++
		}
		return count
	}
	eachCommand("", newApp().Commands, func(name string, command *cli.Command) {
		if examples(command.Description) == 0 && name != "version" {
			t.Errorf("%s has no example", name)
		}
	})
	for _, name := range []string{"commands.md", "backup.md"} {
		page, err := os.ReadFile("../../docs/" + name)
		if err != nil || examples(string(page)) == 0 {
			t.Errorf("%s has no example (%v)", name, err)
		}
	}
}

func TestFlagsMayStandAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"definitions import f --url u --dry-run": "definitions import --url u --dry-run -- f",
		"--url u queue --vhost list list":        "queue list --url u --vhost list",
		"queue move a --limit=3 b -y":            "queue move --limit=3 -y -- a b",
		"queue delete -- --yes":                  "queue delete -- --yes",
		"queue delete q --vhost":                 "queue delete --vhost",
		"queue delete q --help":                  "queue delete --help",
		"user set-limit u max-channels -1":       "user set-limit -- u max-channels -1",
		"backup - --url u":                       "backup --url u -- -",
		"queue lsit --json":                      "queue lsit",
		"help queue":                             "help queue",
	} {
		if got := strings.Join(cmdline.Arrange(newApp(), strings.Fields("tandemq "+line))[1:], " "); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}
