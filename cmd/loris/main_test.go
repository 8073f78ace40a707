package main

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

func TestEveryExampleParses(t *testing.T) {
	for _, c := range commands() {
		args := strings.Fields(c.example)[1:]
		words, _ := words(args)
		flags, _ := c.flags(&invocation{})
		if found, _ := find(words); found.name != c.name {
			t.Errorf("%q runs %q", c.example, found.name)
		} else if err := flags.Parse(args); err != nil {
			t.Errorf("%q: %v", c.example, err)
		} else if err := c.checkCount(flags.Args()[len(strings.Fields(c.name)):]); err != nil {
			t.Errorf("%q: %v", c.example, err)
		}
	}
}

func TestAFlagsValueIsNoCommand(t *testing.T) {
	words, _ := words([]string{"--to", "list", "-o", "ro", "migrate", "--", "--help"})
	if !slices.Equal(words, []string{"migrate", "--help"}) {
		t.Errorf("the words are %q", words)
	}
}

func TestPathsAndSettings(t *testing.T) {
	paths, settings, err := parsePolicy([]string{"Tier=HDD", "plain", "x=1", "./raid=none", "raid=mirror"},
		func(path string) bool { return path == "x=1" })
	if err != nil || !slices.Equal(paths, []string{"plain", "x=1", "./raid=none"}) ||
		!maps.Equal(settings, api.Settings{file.SettingTier: "HDD", file.SettingRAID: "mirror"}) {
		t.Errorf("got %q, %q, %v", paths, settings, err)
	}
}

func TestProgressIsWipedForANote(t *testing.T) {
	var screen bytes.Buffer
	term := &terminal{diagnostics: &screen, progress: &progress{label: "scrubbing"}}
	for _, step := range [][2]int64{{0, 0}, {200, 100}, {50, 200}} {
		term.Progress(step[0], step[1])
		term.progress.draw(&screen)
	}
	term.Note("one\ntwo")
	if text := screen.String(); !strings.Contains(text, "scrubbing  25%") || !strings.HasSuffix(text, " \rloris: one\n  two\n") {
		t.Errorf("the screen has %q", text)
	}
}

func FuzzPrintingIsHarmless(f *testing.F) {
	for _, seed := range []string{"plain é 漢 \"\\", "\x1b]0;x\a", "a\r\nb\t", "\xff\xc2", "\u009b\u202e\x7f\U000e0001", "\ufffd"} {
		f.Add(seed)
	}
	acts := func(r rune) bool { return !unicode.IsGraphic(r) }
	f.Fuzz(func(t *testing.T, name string) {
		text := printable.Text(name)
		if !utf8.ValidString(text) || strings.ContainsFunc(text, acts) || printable.Text(text) != text {
			t.Errorf("%q is printed as %q", name, text)
		}
		var out bytes.Buffer
		printJSON(&terminal{out: &out}, name)
		var back string
		if err := json.Unmarshal(out.Bytes(), &back); err != nil || back != string([]rune(name)) ||
			strings.ContainsFunc(strings.TrimSuffix(out.String(), "\n"), acts) {
			t.Errorf("%q is %q in JSON: %v", name, &out, err)
		}
	})
}

func FuzzArguments(f *testing.F) {
	f.Add("--cache\x001G\x00mount\x00tank/main@x\x00dir\x00-oro")
	f.Add("policy\x00set\x00a=b\x00raid=parity:2+1\x00--")
	f.Fuzz(func(t *testing.T, line string) {
		args := strings.Split(line, "\x00")
		words, _ := words(args)
		if c, ok := find(words); ok {
			_ = c.checkCount(words[len(strings.Fields(c.name)):])
		}
		if m, err := parseMount([]string{args[0], "dir"}, args[len(args)-1], nil); err == nil && m.Cache < api.MinCache {
			t.Errorf("%q gives a cache of %d", args, m.Cache)
		}
		if changes, err := parseSettings(args, "tank"); err == nil && len(changes) != len(args) {
			t.Errorf("%q lost a setting: %q", args, changes)
		}
		if paths, settings, err := parsePolicy(args, func(string) bool { return false }); err == nil && len(paths)+len(settings) != len(args) {
			t.Errorf("%q lost a word: %q, %q", args, paths, settings)
		}
	})
}
