package diff

import (
	"slices"
	"strings"
	"testing"
)

func names(text string) (list []Name) {
	for name := range strings.FieldsSeq(text) {
		list = append(list, Name{1, name})
	}
	return list
}

func TestChanges(t *testing.T) {
	file := func(old, next string) File { return File{Old: names(old), New: names(next)} }
	edited := func(old, next string) File { return File{Old: names(old), New: names(next), Modified: true} }
	folder := func(old, next string) File { return File{Type: 1, IsFolder: true, Old: names(old), New: names(next)} }
	for _, c := range []struct {
		what  string
		files []File
		want  string
	}{
		{"no change", []File{file("a b", "b a")}, ""},
		{"a cycle", []File{file("a", "b"), file("b", "c"), file("c", "a")}, "renamed a b; renamed b c; renamed c a"},
		{"a rename and an edit", []File{edited("a", "b")}, "modified b; renamed a b"},
		{"an edit under two names", []File{edited("a b", "a b")}, "modified a; modified b"},
		{"an edit and a new link", []File{edited("a", "a b")}, "added b; modified a"},
		{"two links become another", []File{file("a b", "c")}, "removed b; renamed a c"},
		{"a save by rename", []File{file("a", ""), file("", "a")}, "modified a"},
		{"a rename over another", []File{file("a", "b"), file("b", "")}, "removed b; renamed a b"},
		{"a folder in a file's place", []File{file("a", ""), folder("", "a")}, "added a; removed a"},
		{"a folder made anew", []File{folder("a", ""), folder("", "a")}, "added a; removed a"},
	} {
		var b Builder
		for _, f := range c.files {
			b.Add(f)
		}
		var lines []string
		for _, change := range b.Changes() {
			lines = append(lines, strings.Join(strings.Fields(string(change.Kind)+" "+change.Old.Name+" "+change.New.Name), " "))
		}
		slices.Sort(lines)
		if got := strings.Join(lines, "; "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.what, got, c.want)
		}
	}
}
