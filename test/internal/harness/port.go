package harness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// These lie below the range from which kernels pick ports, so no outgoing
// connection takes one while its node is down.
const firstPort, portCount = 26000, 6000

// reservePort finds a free loopback TCP address. The UDP socket of the same number
// keeps other tests, in any process, from choosing it until that is closed.
func reservePort() (net.PacketConn, error) {
	var err error
	for range 100 {
		addr := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))
		var claim net.PacketConn
		if claim, err = net.ListenPacket("udp", addr); err != nil {
			continue
		}
		var listener net.Listener
		if listener, err = net.Listen("tcp", addr); err == nil {
			return claim, listener.Close()
		}
		_ = claim.Close()
	}
	return nil, fmt.Errorf("finding a free port: %w", err)
}

// reserve returns an address that is the node's for all of its starts.
func (n *Node) reserve() (string, error) {
	claim, err := reservePort()
	if err != nil {
		return "", err
	}
	n.claims = append(n.claims, claim)
	return claim.LocalAddr().String(), nil
}

// FreeAddr returns a loopback address that is the test's until it ends.
func FreeAddr(t testing.TB) string {
	t.Helper()
	claim, err := reservePort()
	Check(t, err)
	t.Cleanup(func() { _ = claim.Close() })
	return claim.LocalAddr().String()
}
