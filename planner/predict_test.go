package planner_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"loris/planner"
)

// encodes fails if an answer holds a number that JSON has not.
func encodes[T any](t *testing.T, answer T) {
	t.Helper()
	if _, err := json.Marshal(answer); err != nil {
		t.Errorf("%+v: %v", answer, err)
	}
}

func predict(t *testing.T, csv, at string) (planner.Relation, error) {
	return planner.Predict(t.Context(), strings.NewReader(csv), "one_server", "two_servers", strings.Fields(at))
}

func TestLustre(t *testing.T) {
	r := must(predict(t, sample("lustre.csv"), "threads=8 objects=2 one_server=414"))
	near(t, "the constant's error", r.ConstantError, 8.94, 0.0005)
	near(t, "the prediction", *r.Prediction, 414*(492.0/404+441.0/407+425.0/389)/3, 1e-12)
	if r.Model != "tree" || r.Error >= r.ConstantError || r.Folds != 20 || !slices.Equal(r.Rules[1].When, []string{"one_server <= 622", "objects > 1.5"}) {
		t.Errorf("got %+v", r)
	}
}

func TestThePapersFourSamples(t *testing.T) {
	r := must(predict(t, "threads,objects,one_server,two_servers\n8,1,100,113\n16,2,100,102\n32,1,100,123\n64,2,100,106", "threads=8 objects=2 one_server=414"))
	if near(t, "the prediction", *r.Prediction, 422.28, 1e-12); r.Rules[0].When[0] != "objects <= 1.5" {
		t.Errorf("the rules are %+v", r.Rules)
	}
}

func TestTheConstantIsUsedIfNoTreeBeatsIt(t *testing.T) {
	csv := "x,one_server,two_servers\n"
	for i := range 30 {
		csv += fmt.Sprintf("%d,100,%d\n", i, 190+20*(i%2))
	}
	r := must(predict(t, csv, "one_server=50"))
	if near(t, "the prediction", *r.Prediction, 100, 1e-12); r.Model != "constant" || r.Error != r.ConstantError || len(r.Rules) != 1 {
		t.Errorf("got %+v", r)
	}
}

func TestColumnsOfWordsAndUnits(t *testing.T) {
	csv := "run,pattern,size,one_server,two_servers\n"
	for i := range 24 {
		csv += fmt.Sprintf("run%d,%s,%dK,10 MB/s,%d MB/s\n", i, []string{"Random", "sequential"}[i%2], 4<<(i%3), 50-30*(i%2))
	}
	r := must(predict(t, csv, "Pattern=RANDOM size=8k one_server=1GB/s"))
	if near(t, "the prediction", *r.Prediction, 5e9, 1e-12); !slices.Equal(r.Ignored, []string{"run"}) || r.Rules[1].When[0] != `pattern is "random"` {
		t.Errorf("got %+v", r)
	}
}

func TestATableMayBeSavedManyWays(t *testing.T) {
	clean := sample("lustre.csv", "381", "381.25", "1116", "1116.5")
	european := strings.NewReplacer(",", ";", ".", ",").Replace(clean)
	const at = "threads=8 objects=2 one_server=414"
	want := must(predict(t, clean, at))
	for name, text := range map[string]string{
		"a byte-order mark":   "\ufeff" + clean,
		"CR":                  strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16 with tabs":    utf16(strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(clean), unicode.LittleEndian, unicode.UseBOM),
		"decimal commas":      "sep=;\n" + european,
		"points in thousands": strings.Replace(european, "1116,5", "1.116,5", 1),
		"commas in thousands": strings.Replace(clean, "1116.5", `"1,116.5"`, 1),
		"a title":             "Bandwidth, in \"MB/s\n\n,,,\n" + clean,
		"empty rows":          strings.ReplaceAll(clean, "\n", "\n\n , ,,\n"),
		"empty columns":       "," + strings.ReplaceAll(clean, "\n", ",,\n,"),
		"case and spaces":     strings.NewReplacer("threads", "THREADS ", "one_server", `"One Server"`, ",", ", ").Replace(clean),
		"a total":             clean + "Total,75,13964,15068\n",
	} {
		if got, err := predict(t, text, at); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("with %s, got %+v, %v", name, got, err)
		}
	}
}

func TestABadTableGivesTheLineAndTheCause(t *testing.T) {
	edited := func(edits ...string) string { return sample("lustre.csv", edits...) }
	for phrase, text := range map[string]string{
		`line 2: there is no column "two_servers"`:     "A title\n" + edited("two_servers", "two"),
		`line 3: one_server is "4o4", which is not a`:  edited("404", "4o4"),
		`line 3: objects has no value`:                 edited("8,2,404", "8,,404"),
		`line 3: one_server is 0, and a ratio needs`:   edited("404", "0"),
		`line 3: one_server is "4MB/s", and only some`: edited("404", "4MB/s"),
		`line 3: the row has 5 values`:                 edited("404", "404,5"),
		`line 20: "1.116" is ambiguous`:                edited(",", ";", "1116", "1.116"),
		`line 20: "1,116" is ambiguous`:                edited("1116", `"1,116"`),
		`line 3: "404,5" has a decimal comma, and`:     edited(",", ";", "404", "404,5", "407", "407.5"),
		`line 1: two columns are named "Threads"`:      edited("objects", "Threads"),
		`line 1: there are no rows`:                    "one_server,two_servers\n",
		`one row is too few`:                           "one_server,two_servers\n1,2",
		`there is no header`:                           "",
		`this is a workbook`:                           "PK\x03\x04",
		`line 10002: the file has more than the limit`: "one_server,two_servers\n" + strings.Repeat("1,2\n", 20_000),
		`more than the limit of 32 columns`:            strings.Repeat("a,", 1<<20),
		`larger than the limit of 8.0 MiB`:             strings.Repeat("\n", 9<<20),
	} {
		_, err := predict(t, text, "")
		refused(t, err, phrase)
	}
	for at, phrase := range map[string]string{
		"threads=8 objects=2": "add one_server=VALUE", "one_server=400": "depends on objects", "thread=8": `no column "thread": use objects, threads`,
		"threads": "not NAME=VALUE", "threads=many": "give a number", "threads=1 THREADS=2": "twice", "two_servers=1": "leave it out",
	} {
		_, err := predict(t, edited(), at)
		if refused(t, err, phrase); !errors.Is(err, planner.ErrRequest) {
			t.Errorf("%q is not taken for a bad request", at)
		}
	}
}

func FuzzWorkload(f *testing.F) {
	for _, at := range []string{"threads=8,objects=2,one_server=414", "one_server=1e308", "threads=,=", "One Server = 1,5"} {
		f.Add(at)
	}
	f.Fuzz(func(t *testing.T, at string) {
		if r, err := predict(t, sample("lustre.csv"), at); err == nil {
			encodes(t, r)
		}
	})
}

func FuzzTable(f *testing.F) {
	f.Add(sample("lustre.csv"))
	f.Add("t\nk;One Server;two_servers\na;1,5;\"2\"\na;1.000,5;3\nb;2;1e3")
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := predict(t, text, ""); err == nil {
			encodes(t, r)
		}
	})
}
