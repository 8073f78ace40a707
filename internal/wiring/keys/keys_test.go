package keys

import (
	"bytes"
	"errors"
	"net"
	"strings"
	"testing"

	"loris/internal/lib/crypt"
)

func TestKeyFile(t *testing.T) {
	for contents, want := range map[string]string{
		"word": "word", "word\n": "word", "word\r\n": "word", "\uFEFFword\r\n\r\n": "word",
		" two words \n": " two words ", "a\nb\x00\xff\n": "a\nb\x00\xff",
		"": "", "\r\n": "", strings.Repeat("x", maxFileLen+1): "",
	} {
		got, err := Stream(strings.NewReader(contents), "file").Ask(Request{})
		if string(got) != want || (err == nil) != (want != "") {
			t.Errorf("%.20q gave %.20q, %v", contents, string(got), err)
		}
	}
}

func TestRelayPassesOnAnswersAndRefusals(t *testing.T) {
	ours, theirs := net.Pipe()
	defer func() { _ = ours.Close() }()
	go Relay(theirs, Stream(strings.NewReader("word\n"), "the file"))
	remote := Remote(ours)
	if got, err := remote.Ask(Request{}); string(got) != "word" || err != nil {
		t.Errorf("got %q, %v", string(got), err)
	}
	if _, err := remote.Ask(Request{Refused: 1}); err == nil || !strings.Contains(err.Error(), "the file holds none") {
		t.Errorf("the second try gave %v", err)
	}
}

func FuzzKeyFile(f *testing.F) {
	f.Add([]byte("word\r"))
	f.Fuzz(func(t *testing.T, contents []byte) {
		read := func(ending string) (crypt.Secret, error) {
			return Stream(strings.NewReader(string(contents)+ending), "file")(Request{})
		}
		want, err := read("")
		for _, ending := range []string{"\n", "\r\n"} {
			if got, other := read(ending); !bytes.Equal(got, want) || errors.Is(other, crypt.ErrEmpty) != errors.Is(err, crypt.ErrEmpty) {
				t.Errorf("the ending %q changes the key in %q", ending, contents)
			}
		}
	})
}
