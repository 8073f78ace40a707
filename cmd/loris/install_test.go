package main

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func offers(line string) (paths string, words []string) {
	var out bytes.Buffer
	printCompletion(&terminal{out: &out}, strings.Split(line, " "))
	lines := strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
	for _, line := range lines[1:] {
		word, _, _ := strings.Cut(line, "\t")
		words = append(words, word)
	}
	return lines[0], words
}

func TestEveryCommandAndFlagIsCompletedAndInTheManual(t *testing.T) {
	var manual bytes.Buffer
	printManual(&terminal{out: &manual})
	for _, c := range commands() {
		name := strings.Fields(c.name)
		if _, words := offers(c.name); !slices.Contains(words, name[len(name)-1]) {
			t.Errorf("%s is completed as %q", c.name, words)
		}
		_, section, found := strings.Cut(manual.String(), `.SS "`+roff(c.usage()))
		section, _, _ = strings.Cut(section, "\n.S")
		if !found {
			t.Errorf("the manual lacks %s", c.name)
		}
		_, words := offers(c.name + " -")
		flags, _ := c.flags(&invocation{})
		flags.VisitAll(func(f *pflag.Flag) {
			offered, described := slices.Contains(words, "--"+f.Name), strings.Contains(section, `\fB`+roff("--"+f.Name))
			if offered == f.Hidden || described == f.Hidden && f.Name != "help" {
				t.Errorf("%s --%s: offered %v, described %v", c.name, f.Name, offered, described)
			}
		})
	}
}

func TestWhatIsCompletedWhere(t *testing.T) {
	for line, want := range map[string]string{
		"create ":                 "",
		"create tank a b ":        "files",
		"mount tank ":             "folders",
		"--cache 1G mount tank ":  "folders",
		"mount tank --cache ":     "",
		"mount -o ro tank ":       "folders",
		"mount tank dir ":         "",
		"device replace tank a ":  "files",
		"explain -- -":            "files",
		"help device repl":        "replace",
		"Device repl":             "replace",
		"nothing like a command ": "",
	} {
		if paths, words := offers(line); paths+strings.Join(words, " ") != want {
			t.Errorf("%q gives %q and %q, want %q", line, paths, words, want)
		}
	}
}

func TestRoffKeepsTextAsText(t *testing.T) {
	if got, want := roff(".a\n'b -\\\n.c"), "\\&.a\n\\(aqb \\-\\e\n\\&.c"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFstabOptions(t *testing.T) {
	for options, want := range map[string]string{
		"rw,user=nobody,nofail,, Cache=1G": "--options=rw --Cache=1G",
		"ro,_netdev,x-systemd.automount":   "--options=ro --options=_netdev --options=x-systemd.automount",
		"metrics=[::1]:9633":               "--metrics=[::1]:9633",
		"force":                            "--force",
		"cache":                            "needs a value",
		"foreground":                       "for a mount option",
		"detached":                         "for a mount option",
		"remount,ro":                       "cannot be changed",
	} {
		e, err := parseFstabEntry([]string{"tank", "dir", "-n", "-o", options})
		got := strings.Join(slices.DeleteFunc(e.flags, func(f string) bool { return f == "--options=allow_other" }), " ")
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %q and %v, want %q", options, got, err, want)
		}
	}
}

func FuzzHelperArguments(f *testing.F) {
	f.Add("tank\x00dir\x00-sfnv\x00-o\x00rw,cache=1G,odd")
	f.Add("mount\x00--cache\x00")
	f.Fuzz(func(t *testing.T, line string) {
		t.Setenv("LORIS_HOME", os.DevNull)
		args := strings.Split(line, "\x00")
		complete(args[:len(args)-1], args[len(args)-1])
		e, err := parseFstabEntry(args)
		if err == nil && slices.ContainsFunc(e.flags, func(flag string) bool { return !strings.HasPrefix(flag, "--") }) {
			t.Errorf("%q gives the flags %q", args, e.flags)
		}
	})
}
