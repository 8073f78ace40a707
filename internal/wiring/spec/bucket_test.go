package spec

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"loris/physical"
)

func TestParseBucket(t *testing.T) {
	for word, want := range map[string]Device{
		"s3://b,endpoint=http://127.0.0.1:9": {Path: "s3://b,endpoint=http://127.0.0.1:9", Name: "b"},
		" S3://b//X/y/ , Endpoint = HTTPS://LocalHost/s3/ ,size=1G,class=Remote,layout=object": {
			Path: "s3://b/X/y,endpoint=https://localhost/s3", Name: "y", Size: 1 << 30},
		"s3://b/p,region=EU-1,credentials=/k,profile=Work,timeout=90,name=n,endpoint=http://[::1]": {
			Path: "s3://b/p,endpoint=http://[::1]", Name: "n", Access: Access{Region: "eu-1", Credentials: "/k", Profile: "Work", Timeout: 90 * time.Second}},
		"s3://b,endpoint=http://localhost,addressing=Host": {Path: "s3://b,endpoint=http://localhost", Name: "b", Access: Access{HostStyle: true}},
	} {
		want.Layout, want.Class = "object", physical.Remote
		if got, err := Parse(word); err != nil || got != want {
			t.Errorf("Parse(%q) = %+v, %v; want %+v", word, got, err, want)
		}
	}
}

func TestParseBucketSaysWhatIsWrongButNoSecret(t *testing.T) {
	const at = ",endpoint=http://127.0.0.1"
	for word, want := range map[string]string{
		"s3://b/p":                             "endpoint is missing",
		"s3:///p" + at:                         "name is missing",
		"s3://b/../p" + at:                     "prefix",
		"s3://id:hush@b/p" + at:                "AWS_ACCESS_KEY_ID",
		"s3://id:hush/hush@b/p" + at:           "AWS_ACCESS_KEY_ID",
		"s3://b,endpoint=http://id:hush@[::1]": "AWS_ACCESS_KEY_ID",
		"s3://b,endpoint=127.0.0.1:9000":       "such as https://",
		"s3://b" + at + "?key=hush":            "such as https://",
		"s3://b" + at + ":99999":               "port",
		"s3://b" + at + ",secret=hush":         "AWS_SECRET_ACCESS_KEY",
		"s3://b" + at + ",hush":                "KEY=VALUE",
		"s3://b" + at + ",class=ssd":           "always remote",
		"s3://b" + at + ",timeout=0":           "from 1s to 1h",
		"s3://b" + at + ",credentials=":        "name a file",
		"s3://b" + at + ",addressing=dns":      "path or host",
	} {
		if _, err := Parse(word); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("Parse(%q): %v; want %q", word, err, want)
		}
	}
}

func TestWhereKeysComeFrom(t *testing.T) {
	home := t.TempDir()
	for _, name := range []string{"ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "PROFILE", "SHARED_CREDENTIALS_FILE"} {
		t.Setenv("AWS_"+name, "")
	}
	t.Setenv("HOME", home)
	write := func(name, id string) string {
		path := filepath.Join(home, name)
		_ = os.MkdirAll(filepath.Dir(path), 0o700)
		if os.WriteFile(path, []byte("[default]\naws_secret_access_key=s\naws_access_key_id="+id), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
		return path
	}
	expect := func(a Access, want string) {
		t.Helper()
		if c, err := a.Config("s3://b/p,endpoint=http://127.0.0.1"); c.Keys.ID != want || (err != nil) != (want == "") {
			t.Errorf("the keys are %q, %v; want %q", c.Keys.ID, err, want)
		}
	}
	expect(Access{}, "")
	write(".aws/credentials", "usual")
	expect(Access{}, "usual")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", write("shared", "shared"))
	expect(Access{}, "shared")
	t.Setenv("AWS_ACCESS_KEY_ID", "variable")
	expect(Access{}, "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "s")
	expect(Access{}, "variable")
	expect(Access{Credentials: write("stated", "stated")}, "stated")
	forwarded := Device{Path: "s3://b"}.WithEnvironment()
	t.Setenv("AWS_ACCESS_KEY_ID", "daemon")
	expect(forwarded.Access, "variable")
}
