package lists

import (
	"reflect"
	"strings"
)

// Fields finds the parts of documents by their JSON names. Its zero value is ready.
type Fields struct {
	indexes map[reflect.Type]map[string][]int
}

// Get follows a path with dots. The result is not valid if there is nothing there.
func (f *Fields) Get(document any, path string) reflect.Value {
	v := reflect.ValueOf(document)
	for name := range strings.SplitSeq(path, ".") {
		v = inside(v)
		switch v.Kind() {
		case reflect.Struct:
			index := f.of(v.Type())[name]
			if index == nil {
				return reflect.Value{}
			}
			v = v.FieldByIndex(index)
		case reflect.Map:
			v = v.MapIndex(reflect.ValueOf(name))
		default:
			return reflect.Value{}
		}
	}
	return inside(v)
}

// Has reports whether a struct has a field with that JSON name.
func (f *Fields) Has(t reflect.Type, name string) bool { return f.of(t)[name] != nil }

func inside(v reflect.Value) reflect.Value {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return v
}

func (f *Fields) of(t reflect.Type) map[string][]int {
	if f.indexes == nil {
		f.indexes = map[reflect.Type]map[string][]int{}
	}
	if f.indexes[t] == nil {
		f.indexes[t] = map[string][]int{}
		for _, field := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
				f.indexes[t][name] = field.Index
			}
		}
	}
	return f.indexes[t]
}
