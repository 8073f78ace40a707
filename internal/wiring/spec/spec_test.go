package spec

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"loris/physical"
)

func TestParse(t *testing.T) {
	here := t.TempDir()
	t.Chdir(here)
	for word, want := range map[string]Device{
		"/dev/sdb":                  {Path: "/dev/sdb", Name: "sdb"},
		" ./A.img ,":                {Path: filepath.Join(here, "A.img"), Name: "A.img"},
		"/a=b, NAME = Fast":         {Path: "/a=b", Name: "Fast"},
		"/a,size=1.5g,Layout=LOG":   {Path: "/a", Name: "a", Size: 3 << 29, Layout: "log"},
		"/a,size=2GB,class= Remote": {Path: "/a", Name: "a", Size: 2e9, Class: physical.Remote},
		"/a,emulate=HDD":            {Path: "/a", Name: "a", Emulate: physical.HDD},
		"/a,speeds=1.5 / 2/3/4e3": {Path: "/a", Name: "a", Speeds: physical.Speeds{
			SequentialRead: 1.5e6, SequentialWrite: 2e6, RandomRead: 3, RandomWrite: 4000,
		}},
	} {
		if got, err := Parse(word); err != nil || got != want {
			t.Errorf("Parse(%q) = %+v, %v; want %+v", word, got, err, want)
		}
	}
}

func TestParseSaysWhatIsWrong(t *testing.T) {
	for word, want := range map[string]string{
		"":                     "path is missing",
		",size=1G":             "path is missing",
		"/a\xff":               "UTF-8",
		"/a,ssd":               "KEY=VALUE",
		"/a,size=1,5G":         "KEY=VALUE",
		"/a,size=1G,SIZE=2G":   "twice",
		"/a,size=0":            "at least 64M",
		"/a,size=-1G":          "for a size",
		"/a,size=":             "for a size",
		"/a,name=":             "name",
		"/a,name=two words":    "name",
		"/a,layout=object":     "extent or log",
		"/a,class=tape":        "ssd, hdd or remote",
		"/a,emulate=remote":    "ssd or hdd",
		"/a,speeds=1/2/3":      "four numbers",
		"/a,speeds=1/2/3/4/x":  "four numbers",
		"/a,speeds=1/2/0/4":    "four numbers",
		"/a,speeds=1/NaN/3/4":  "four numbers",
		"/a,speeds=1/+Inf/3/4": "four numbers",
		"/a,endpoint=x":        `no key "endpoint"`,
	} {
		if _, err := Parse(word); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q): %v; want %q", word, err, want)
		}
	}
}

func TestDotsFollowSymbolicLinks(t *testing.T) {
	dir, _ := filepath.EvalSymlinks(t.TempDir())
	if err := errors.Join(os.MkdirAll(dir+"/real/deep", 0o700), os.Symlink("real/deep", dir+"/link")); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/link/../a": "/real/a", "/link/a": "/link/a"} {
		if got, err := Parse(dir + path); err != nil || got.Path != dir+want {
			t.Errorf("%s is %s, %v; want %s", path, got.Path, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("a.img,size=1G,name=x,layout=log,class=ssd,emulate=hdd,speeds=1/2/3/4")
	f.Add("s3://b/p/q,endpoint=http://127.0.0.1:9/x,region=r,timeout=3s,credentials=c,profile=p")
	f.Add("/../a/../b, ,=")
	f.Fuzz(func(t *testing.T, word string) {
		d, err := Parse(word)
		if err == nil && (!filepath.IsAbs(d.Path) && !IsBucket(d.Path) || d.Name == "" || d.Size < 0 || !(d.Speeds.RandomRead >= 0)) {
			t.Errorf("Parse(%q) = %+v", word, d)
		}
	})
}
