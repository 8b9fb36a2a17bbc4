//go:build interop

package interop

import "testing"

// python is the interpreter that sees Debian's packages.
const python = "/usr/bin/python3"

func TestPython(t *testing.T) {
	testDirections(t, program("pika", python, "python/pika_client.py"), program("proton", python, "python/proton_client.py"))
}
