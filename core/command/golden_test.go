package command

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

var update = flag.Bool("update", false, "rewrite the golden bytes of the highest level")

// A filler gives every field a value of its own, up to a level. A field of a
// later level than the first says so in a tag, as in `level:"2"`.
type filler struct {
	t     *testing.T
	level level.Level
	count uint64
	// only, unless it is negative, is the number of the one boolean that is true.
	only, booleans int
}

// notEncoded are the fields that never travel with their command.
var notEncoded = map[string]string{
	"Progress.Done":  "only answers have it",
	"Policy.pattern": "it is compiled from Pattern",
}

func (f *filler) next() uint64 {
	f.count++
	return f.count
}

func (f *filler) fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(f.only < 0 || f.only == f.booleans)
		f.booleans++
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		v.SetInt(int64(f.next()))
	case reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		v.SetUint(f.next())
	case reflect.String:
		v.SetString("s" + strconv.FormatUint(f.next(), 10))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		f.fill(v.Index(0))
	case reflect.Interface:
		var value any = int32(f.next())
		if v.Type() == reflect.TypeFor[Command]() {
			value = &DeleteUser{Name: "step"}
		}
		v.Set(reflect.ValueOf(value))
	case reflect.Struct:
		f.fillFields(v)
	default:
		f.t.Fatalf("cannot fill a %s", v.Type())
	}
}

func (f *filler) fillFields(v reflect.Value) {
	for i := range v.NumField() {
		field := v.Type().Field(i)
		since, _ := strconv.Atoi(field.Tag.Get("level"))
		if notEncoded[v.Type().Name()+"."+field.Name] != "" || level.Level(since) > f.level {
			continue
		}
		if !field.IsExported() {
			f.t.Fatalf("%s.%s is not exported", v.Type(), field.Name)
		}
		f.fill(v.Field(i))
	}
}

// samples returns the command with every field set, and then with each boolean alone,
// which shows the order of the bits.
func samples(t *testing.T, of Command, at level.Level) (all []Command) {
	for only, booleans := -1, 0; only < booleans; only++ {
		f := filler{t: t, level: at, only: only}
		c := reflect.New(reflect.TypeOf(of).Elem())
		f.fill(c.Elem())
		all, booleans = append(all, c.Interface().(Command)), f.booleans
	}
	return all
}

func nameOf(c Command) string { return reflect.TypeOf(c).Elem().Name() }

func encode(c Command) []byte { return codec.Encode((&Batch{Conn: 1, Commands: []Command{c}}).Walk) }

// The first level's file was written by the first release's code.
func TestGoldenBytes(t *testing.T) {
	for at := level.First; at <= level.Highest; at++ {
		var lines []string
		for _, empty := range All() {
			if Needs(empty).Since > at {
				continue
			}
			for i, c := range samples(t, empty, at) {
				lines = append(lines, fmt.Sprintf("%s %02d %x\n", nameOf(c), i, encode(c)))
			}
		}
		slices.Sort(lines)
		path := fmt.Sprintf("testdata/level-%d.golden", at)
		if *update && at == level.Highest {
			if err := os.WriteFile(path, []byte(strings.Join(lines, "")), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		file, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		golden := slices.Collect(strings.Lines(string(file)))
		for _, line := range lines {
			if !slices.Contains(golden, line) {
				t.Errorf("%s lacks %s", path, line)
			}
		}
		if len(golden) != len(lines) {
			t.Errorf("%s has %d lines, and the commands give %d", path, len(golden), len(lines))
		}
	}
}

func TestEveryFieldSurvivesEncoding(t *testing.T) {
	for _, empty := range All() {
		for _, c := range samples(t, empty, level.Highest) {
			var decoded Batch
			if err := codec.Decode(encode(c), decoded.Walk); err != nil || !reflect.DeepEqual(decoded.Commands[0], c) {
				t.Errorf("%s: %+v came back as %+v (%v)", nameOf(c), c, decoded.Commands[0], err)
			}
		}
	}
}

func TestLaterFieldsAreGated(t *testing.T) {
	for _, empty := range All() {
		for at := level.First + 1; at <= level.Highest; at++ {
			before, now := samples(t, empty, at-1)[0], samples(t, empty, at)[0]
			if !bytes.Equal(encode(before), encode(now)) && Needs(now).Since != at {
				t.Errorf("%s has fields of level %d, and its needs method does not say so", nameOf(empty), at)
			}
		}
	}
}

func TestAllHasEveryCommandUnderItsOwnNumber(t *testing.T) {
	var declared, listed []string
	paths, _ := filepath.Glob("*.go")
	for _, path := range paths {
		source, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(`(?m)^func \(\w* ?\*(\w+)\) number\(\)`).FindAllSubmatch(source, -1) {
			declared = append(declared, string(match[1]))
		}
	}
	for _, c := range All() {
		listed = append(listed, nameOf(c))
		if owner := byNumber[c.number()].Name(); owner != nameOf(c) {
			t.Errorf("%s and %s share the number %d", owner, nameOf(c), c.number())
		}
	}
	slices.Sort(declared)
	slices.Sort(listed)
	if !slices.Equal(declared, listed) {
		t.Errorf("the commands are %v, and All has %v", declared, listed)
	}
}

func TestCheckNamesTheFeatureAndWhatToRun(t *testing.T) {
	limit := &SetLimit{VHost: "/", Name: MaxCommitEnqueues, Value: 1}
	for _, c := range []Command{limit, &Import{Steps: []ImportStep{{Command: &PutUser{}}, {Command: limit}}}} {
		b := Batch{Commands: []Command{&Tick{}, c}}
		if err := b.Check(level.Second); err != nil {
			t.Errorf("the second level refuses %s: %v", nameOf(c), err)
		}
		err := b.Check(level.First)
		if err == nil || !strings.Contains(err.Text, MaxCommitEnqueues) || !strings.Contains(err.Text, "tandemq cluster upgrade") {
			t.Errorf("the first level answers %s with %v", nameOf(c), err)
		}
	}
}
