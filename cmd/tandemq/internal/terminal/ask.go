package terminal

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

const maxLine = 16 << 10

// ErrInterrupted is the end of a command by Ctrl-C.
var ErrInterrupted = errors.New("interrupted")

// Is reports whether a stream is a terminal.
func Is(stream *os.File) bool { return term.IsTerminal(int(stream.Fd())) }

// Await lets Ctrl-C end a read that cannot be cancelled. The process must then exit.
func Await(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	var text []byte
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-ctx.Done():
		return nil, ErrInterrupted
	}
}

// Line reads the first line of standard input, without its end.
func Line(ctx context.Context) (string, error) {
	line, err := Await(ctx, func() ([]byte, error) { return bufio.NewReaderSize(os.Stdin, maxLine).ReadSlice('\n') })
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return "", fmt.Errorf("the first line of standard input is over %d bytes", maxLine)
	case err != nil && !errors.Is(err, io.EOF):
		return "", err
	}
	return strings.TrimRight(string(line), "\r\n"), nil
}

// Confirm returns nil if the person agrees to a deed, such as "delete queue q".
func Confirm(ctx context.Context, deed string) error {
	if !Is(os.Stdin) {
		return fmt.Errorf("there is no terminal to ask on: add --yes to %s", deed)
	}
	fmt.Fprintf(os.Stderr, "Really %s? [y/N] ", Escape(deed, ""))
	answer, err := Line(ctx)
	answer = strings.ToLower(strings.TrimSpace(answer))
	if err != nil || answer == "y" || answer == "yes" {
		return err
	}
	return errors.New("nothing was changed")
}

// Password asks for one without echo. Standard input must be a terminal.
func Password(ctx context.Context, prompt string) (string, error) {
	input := int(os.Stdin.Fd())
	state, err := term.GetState(input)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(input, state) }() // an interrupted read leaves the echo off
	fmt.Fprintf(os.Stderr, "%s: ", Escape(prompt, ""))
	defer fmt.Fprintln(os.Stderr)
	password, err := Await(ctx, func() ([]byte, error) { return term.ReadPassword(input) })
	return string(password), err
}
