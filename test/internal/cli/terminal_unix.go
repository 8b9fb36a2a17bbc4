//go:build unix

package cli

import (
	"strings"

	"github.com/creack/pty"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// Converse runs a line on a terminal. The dialogue is prompts, each followed by what to type.
func (o Operator) Converse(line string, dialogue ...string) (screen string, err error) {
	o.T.Helper()
	command := Command(o.T, o.At, o.words(line)...)
	terminal, err := pty.Start(command)
	harness.Check(o.T, err)
	defer terminal.Close()
	for buffer := make([]byte, 4096); err == nil; {
		var n int
		n, err = terminal.Read(buffer)
		screen += string(buffer[:n])
		if len(dialogue) > 0 && strings.Contains(screen, dialogue[0]) {
			_, err = terminal.WriteString(dialogue[1])
			dialogue = dialogue[2:]
		}
	}
	if len(dialogue) > 0 {
		o.T.Errorf("%s never asked %q:\n%s", line, dialogue[0], screen)
	}
	return screen, command.Wait()
}
