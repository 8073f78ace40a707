package metrics

import (
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for text, want := range map[string]string{
		"9633": "127.0.0.1:9633", " :9633 ": "127.0.0.1:9633", "LocalHost:1": "127.0.0.1:1", "0": "127.0.0.1:0",
		"0.0.0.0:65535": "0.0.0.0:65535", "[::1]:80": "[::1]:80", "[::ffff:127.0.0.1]:80": "127.0.0.1:80",
		"": "no address", "65536": "no address", "-1": "no address", "127.0.0.1": "no address", "::1": "no address",
		"http://localhost:80": "no address", "localhost:http": "no address", "server:80": "no host", "224.0.0.1:80": "no host",
	} {
		got, err := ParseAddress(text)
		if err == nil && got.String() != want || err != nil && !strings.Contains(err.Error(), " is "+want) {
			t.Errorf("%q gives %v and %v, want %s", text, got, err, want)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"9633", ":1", "[::1%lo]:2", "localhost:3"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if err == nil && (!a.IsValid() || !strings.Contains(text, ":") && !a.Addr().IsLoopback()) {
			t.Errorf("%q gives %v", text, a)
		}
	})
}
