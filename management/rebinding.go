package management

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// distrustRebinding takes away the privileges of loopback from a request that
// names the broker by a DNS name. A web page can point its own name at 127.0.0.1,
// and would then pass for a local client of the same origin.
func distrustRebinding(r *http.Request) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	host := (&url.URL{Host: r.Host}).Hostname()
	if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") && peer.Addr().Unmap().IsLoopback() {
		r.RemoteAddr = netip.AddrPortFrom(netip.IPv4Unspecified(), peer.Port()).String()
	}
}
