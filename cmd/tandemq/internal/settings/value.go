package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A kind is what a value may be written as, besides text.
type kind uint8

const (
	text kind = iota
	number
	boolean
	list
)

// A Value parses a setting into a variable. What the variable holds at first is the default.
type Value struct {
	kind kind
	set  func(text string) error
	// initial is the default as a user would write it, or "".
	initial string
	// mayBeEmpty gives "" a meaning. Otherwise an empty variable counts as unset.
	mayBeEmpty bool
}

// Text is any text. If there is a default, it cannot be empty.
func Text(into *string) Value {
	required := *into != ""
	return Value{initial: *into, set: func(text string) error {
		if required && text == "" {
			return errors.New("cannot be empty")
		}
		*into = text
		return nil
	}}
}

// TextOrEmpty is text for which "" is a choice. It calls set if it is given.
func TextOrEmpty(initial string, set func(string)) Value {
	return Value{initial: initial, mayBeEmpty: true, set: func(text string) error {
		set(text)
		return nil
	}}
}

// Choice is one of some words.
func Choice(into *string, words ...string) Value {
	return Value{initial: *into, set: func(text string) error {
		*into = strings.ToLower(strings.TrimSpace(text))
		if !slices.Contains(words, *into) {
			last := len(words) - 1
			return fmt.Errorf("is %q, and must be %s or %s", text, strings.Join(words[:last], ", "), words[last])
		}
		return nil
	}}
}

// List is entries, which commas may also separate.
func List(into *[]string) Value {
	return Value{kind: list, set: func(text string) error {
		for entry := range strings.SplitSeq(text, ",") {
			entry = strings.TrimSpace(entry)
			if entry != "" {
				*into = append(*into, entry)
			}
		}
		return nil
	}}
}

// Switch is off unless it is given.
func Switch(into *bool) Value {
	return Value{kind: boolean, set: func(text string) (err error) {
		if *into, err = strconv.ParseBool(strings.TrimSpace(text)); err != nil {
			return fmt.Errorf("is %q, and must be true or false", text)
		}
		return nil
	}}
}

// Count is a positive number.
func Count(into *int) Value {
	return Value{kind: number, initial: unlessZero(*into, strconv.Itoa), set: func(text string) (err error) {
		if *into, err = strconv.Atoi(strings.TrimSpace(text)); err != nil || *into <= 0 {
			return fmt.Errorf("is %q, and must be a whole number above 0", text)
		}
		return nil
	}}
}

// Duration is a positive time with a unit.
func Duration(into *time.Duration) Value {
	return Value{kind: number, initial: unlessZero(*into, formatDuration), set: func(text string) (err error) {
		switch *into, err = time.ParseDuration(strings.ReplaceAll(text, " ", "")); {
		case err != nil || *into < 0:
			return fmt.Errorf("is %q, and must be a time with a unit, such as 30s or 5m", text)
		case *into == 0:
			return errors.New("cannot be empty or zero")
		}
		return nil
	}}
}

func formatDuration(d time.Duration) string { return strings.Replace(d.String(), "m0s", "m", 1) }

// Size is a positive number of bytes, with or without a unit.
func Size[T int | int64](into *T) Value {
	return Value{kind: number, initial: unlessZero(int64(*into), formatSize), set: func(text string) (err error) {
		*into, err = ParseSize[T](text)
		return err
	}}
}

// ParseSize reads the text of a Size. Its error goes after the setting's name.
func ParseSize[T int | int64](text string) (T, error) {
	trimmed := strings.TrimSpace(text)
	digits := strings.TrimRightFunc(trimmed, unicode.IsLetter)
	unit := map[string]int64{
		"": 1, "b": 1, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}[strings.ToLower(trimmed[len(digits):])]
	n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
	if err != nil || unit == 0 || n <= 0 || n > math.MaxInt64/unit || int64(T(n*unit)) != n*unit {
		return 0, fmt.Errorf("is %q, and must be a whole number above 0 of bytes, KiB, MiB or GiB, such as 16MiB", text)
	}
	return T(n * unit), nil
}

func formatSize(n int64) string {
	unit := 0
	for ; unit < 3 && n%1024 == 0; unit++ {
		n /= 1024
	}
	return strconv.FormatInt(n, 10) + []string{"", "KiB", "MiB", "GiB"}[unit]
}

func unlessZero[T int | int64 | time.Duration](v T, format func(T) string) string {
	if v == 0 {
		return ""
	}
	return format(v)
}
