// Command generate writes codec091's method structs from methods.txt into the
// current directory, one file for each class.
package main

import (
	_ "embed"
	"fmt"
	"go/format"
	"log"
	"os"
	"strings"
)

//go:embed methods.txt
var definitions string

const preamble = "// Code generated from internal/generate/methods.txt. DO NOT EDIT.\n\npackage codec091\n\n"

func main() {
	var cases strings.Builder
	for _, block := range strings.Split(strings.TrimSpace(definitions), "\n\n")[1:] {
		lines := strings.Split(block, "\n")
		class := lines[0]
		var imports, ids, types string
		if strings.Contains(block, ":table") {
			imports = "import \"github.com/tandemq/tandemq/core/message\"\n\n"
		}
		for _, line := range lines[1:] {
			words := strings.Fields(line)
			wireName, goName := class+"."+words[0], camel(class+"-"+words[0])
			ids += fmt.Sprintf("ID%s MethodID = class%s<<16 | %s\n", goName, camel(class), words[1])
			types += method(wireName, goName, words[2:])
			fmt.Fprintf(&cases, "case ID%s:\nreturn %q, new(%[1]s)\n", goName, wireName)
		}
		write(class, fmt.Sprintf("%s// The methods of class %s.\nconst (\n%s)\n%s", imports, class, ids, types))
	}
	write("lookup", "// lookup returns a method's name and an empty one, or nil.\n"+
		"func lookup(id MethodID) (string, Method) {\nswitch id {\n"+cases.String()+"}\nreturn \"\", nil\n}\n")
}

func method(wireName, goName string, fields []string) string {
	goTypes := map[string]string{
		"u8": "uint8", "u16": "uint16", "u32": "uint32", "u64": "uint64", "bit": "bool",
		"short": "string", "long": "string", "table": "message.Table", "code": "ReplyCode", "method": "MethodID",
	}
	var members, steps string
	for i, field := range fields {
		name, kind, _ := strings.Cut(field, ":")
		if name == "_" {
			steps += fmt.Sprintf("\nw.%s(new(%s))", kind, goTypes[kind])
			continue
		}
		members += fmt.Sprintf("\n%s %s", name, goTypes[kind])
		switch {
		case kind == "code":
			steps += fmt.Sprintf("\nw.u16((*uint16)(&m.%s))", name)
		case kind == "method":
			steps += fmt.Sprintf("\nw.u32((*uint32)(&m.%s))", name)
		case kind != "bit":
			steps += fmt.Sprintf("\nw.%s(&m.%s)", kind, name)
		case i > 0 && strings.HasSuffix(fields[i-1], ":bit"):
			steps = fmt.Sprintf("%s, &m.%s)", strings.TrimSuffix(steps, ")"), name)
		default:
			steps += fmt.Sprintf("\nw.bits(&m.%s)", name)
		}
	}
	if steps != "" {
		steps += "\n"
	}
	return fmt.Sprintf(`
// %[1]s is %[2]s.
type %[1]s struct{%[3]s}

// ID returns ID%[1]s.
func (*%[1]s) ID() MethodID { return ID%[1]s }

func (m *%[1]s) walk(w *walker) {%[4]s}
`, goName, wireName, members, steps)
}

func camel(dashed string) string {
	words := strings.Split(dashed, "-")
	for i, word := range words {
		words[i] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.ReplaceAll(strings.Join(words, ""), "Ok", "OK")
}

func write(name, body string) {
	source, err := format.Source([]byte(preamble + body))
	if err == nil {
		err = os.WriteFile(name+"_gen.go", source, 0o644)
	}
	if err != nil {
		log.Fatalf("%s: %v", name, err)
	}
}
