package metrics

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// ParseAddress reads [HOST:]PORT. Without a host, it is on loopback. Names other
// than localhost are refused, so that a mount never waits for DNS.
func ParseAddress(text string) (netip.AddrPort, error) {
	host, digits := "", strings.TrimSpace(text)
	var err error
	if strings.Contains(digits, ":") {
		host, digits, err = net.SplitHostPort(digits)
	}
	port, badPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || badPort != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is no address for metrics: use a port up to 65535, as in 9633, 0.0.0.0:9633 or [::1]:9633", text)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(host)
	if err != nil || ip.IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%q is no host for metrics: use localhost, one of this machine's IP addresses, or 0.0.0.0 for all", host)
	}
	return netip.AddrPortFrom(ip.Unmap(), uint16(port)), nil
}
