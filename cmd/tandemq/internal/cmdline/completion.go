package cmdline

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

// Each script asks the binary, and offers file names if that has nothing to offer.
const (
	bashScript = `_tandemq() {
  local IFS=$'\n'
  COMPREPLY=($("${COMP_WORDS[0]}" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _tandemq tandemq
`
	zshScript = `#compdef tandemq
_tandemq() {
  local -a found
  found=(${(f)"$("${words[1]}" __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _tandemq ]]; then _tandemq; else compdef _tandemq tandemq; fi
`
	fishScript = `function __tandemq_complete
  set -l words (commandline -opc)
  set -l current (commandline -ct)
  set -l program $words[1]
  set -e words[1]
  $program __complete $words "$current" 2>/dev/null | string match -r '.+'
  or __fish_complete_path "$current"
end
complete -c tandemq -f -a '(__tandemq_complete)'
`
)

// CompletionCommands are the one that prints a script, and the one that the script calls.
func CompletionCommands() []*cli.Command {
	return []*cli.Command{{
		Name:      "completion",
		Usage:     "Print the completion script for bash, zsh or fish",
		ArgsUsage: "SHELL",
		Description: `Examples:
  source <(tandemq completion bash)
  source <(tandemq completion zsh)
  tandemq completion fish | source`,
		Before: CheckArguments,
		Action: func(c *cli.Context) error {
			script, known := map[string]string{"bash": bashScript, "zsh": zshScript, "fish": fishScript}[c.Args().First()]
			if !known {
				return Errorf(c, "SHELL is %q, and must be bash, zsh or fish", c.Args().First())
			}
			_, err := io.WriteString(c.App.Writer, script)
			return err
		},
	}, {
		Name:            "__complete",
		Hidden:          true,
		SkipFlagParsing: true,
		Action: func(c *cli.Context) error {
			_, err := fmt.Fprint(c.App.Writer, complete(c.App, c.Args().Slice()))
			return err
		},
	}}
}

// complete returns a line for each way to finish the last word.
func complete(app *cli.App, words []string) string {
	if len(words) == 0 {
		return ""
	}
	l, last := split(app, words[:len(words)-1]), words[len(words)-1]
	var names []string
	switch {
	case l.unfinished:
	case strings.HasPrefix(last, "-"):
		names = append(names, "--help")
		for _, flag := range l.command.VisibleFlags() {
			names = append(names, "--"+flag.Names()[0])
		}
	case l.arguments == nil:
		for _, command := range l.command.VisibleCommands() {
			names = append(names, command.Name)
		}
	}
	var found strings.Builder
	for _, name := range names {
		if strings.HasPrefix(name, last) {
			found.WriteString(name + "\n")
		}
	}
	return found.String()
}
