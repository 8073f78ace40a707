package s3_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/s3"
	"loris/internal/testrig/s3test"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestObjects(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	bucket := s3.New(server.Config("a b/é+%"))
	must(t, bucket.Put("x/one", []byte("0123456789")))
	for offset, want := range map[int64]string{0: "0123", 8: "89", 10: "", 99: ""} {
		into := make([]byte, 4)
		if n, err := bucket.Get("x/one", offset, into); err != nil || string(into[:n]) != want {
			t.Errorf("at %d: %q, %v", offset, into[:n], err)
		}
	}
	if names, more, err := bucket.List("", ""); err != nil || more || !slices.Equal(names, []string{"x/one"}) {
		t.Errorf("List gave %q, %v, %v", names, more, err)
	}
	must(t, bucket.Delete([]string{"x/one", "x/none"}))
	if _, err := bucket.Get("x/one", 0, make([]byte, 1)); !errors.Is(err, file.ErrNotFound) || errors.Is(err, file.ErrIO) {
		t.Errorf("a deleted object gave %v", err)
	}

	const many = 1003
	must(t, os.MkdirAll(filepath.Join(server.Dir, "many"), 0o700))
	for i := range many {
		must(t, os.WriteFile(filepath.Join(server.Dir, "many", fmt.Sprintf("%04d", i)), nil, 0o600))
	}
	bucket = s3.New(server.Config("many"))
	first, more, err := bucket.List("", "")
	must(t, err)
	if !more {
		t.Fatalf("one page has all %d names", len(first))
	}
	if rest, more, err := bucket.List("", first[len(first)-1]); err != nil || more || len(first)+len(rest) != many {
		t.Errorf("the second page has %d names: %v, %v", len(rest), more, err)
	}
}

func TestDeadStoreFailsAndThenIsLeftAlone(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	for name, faults := range map[string]s3test.Faults{"hanging": {Hangs: 1}, "throttling": {Throttling: 1}} {
		config := server.Config("p")
		config.Timeout = time.Second
		bucket := s3.New(config)
		server.SetFaults(faults)
		err := bucket.Put("x", []byte("x"))
		requests := server.Requests()
		if _, again := bucket.Get("x", 0, make([]byte, 1)); !errors.Is(err, file.ErrIO) || !errors.Is(again, file.ErrIO) || server.Requests() > requests+1 {
			t.Errorf("%s: %v, then %v after %d requests", name, err, again, server.Requests()-requests)
		}
		server.SetFaults(s3test.Faults{})
		for deadline := time.Now().Add(30 * time.Second); bucket.Put("x", []byte("x")) != nil; time.Sleep(50 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%s: it never tries again", name)
			}
		}
	}
}

func TestErrorsQuoteNoKeys(t *testing.T) {
	t.Parallel()
	keys := s3.Keys{ID: s3test.KeyID, Secret: s3test.Secret, Token: "TOKEN7"}
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%v</Message></Error>", keys.ID, r.Header)
	}))
	defer echo.Close()
	config := s3.Config{Endpoint: echo.URL, Bucket: "b", Keys: keys}
	_, _, err := s3.New(config).List("", "")
	text := fmt.Sprintf("%v %+v %#v", err, config, config)
	if !errors.Is(err, s3.ErrDenied) || strings.Contains(text, keys.ID) || strings.Contains(text, keys.Secret) || strings.Contains(text, keys.Token) {
		t.Error(text)
	}
}

func readKeys(t testing.TB, text, profile string) (s3.Keys, error) {
	path := filepath.Join(t.TempDir(), "credentials")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return s3.ReadKeys(path, profile)
}

func TestReadKeys(t *testing.T) {
	const plain = "[default]\naws_access_key_id = ID\naws_secret_access_key = a/b+c#d=\n"
	for _, text := range []string{
		plain,
		"\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00",
		"# ours\n[other]\naws_access_key_id=x\n[ Default ]\n  AWS_ACCESS_KEY_ID=\"ID\"\naws_secret_access_key: a/b+c#d= ; new",
		"AWS_ACCESS_KEY_ID=ID\nAWS_SECRET_ACCESS_KEY=a/b+c#d=",
	} {
		if keys, err := readKeys(t, text, "default"); err != nil || keys != (s3.Keys{ID: "ID", Secret: "a/b+c#d="}) {
			t.Errorf("%q gave %q, %q, %v", text, keys.ID, keys.Secret, err)
		}
	}
	for text, want := range map[string]string{
		"[work]\naws_access_key_id=hush": "no profile [default]", "[default]\naws_access_key_id=hush": "secret access key is missing",
		"[hush": "not a credentials file",
	} {
		if _, err := readKeys(t, text, "default"); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func FuzzReadKeys(f *testing.F) {
	f.Add("[default]\naws_access_key_id = ID\naws_secret_access_key = s\n")
	f.Fuzz(func(t *testing.T, text string) {
		if keys, err := readKeys(t, text, "default"); err == nil && keys.Check() != nil {
			t.Errorf("%q gave keys that are not valid", text)
		}
	})
}

func TestRefusedDeleteIsNoOutage(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	for _, how := range []s3test.DeleteFault{s3test.DenyRequest, s3test.DenyKeys, s3test.FailRequest} {
		config := server.Config("p")
		config.Timeout = 4 * time.Second
		bucket := s3.New(config)
		server.SetFaults(s3test.Faults{Deletes: how})
		must(t, bucket.Put("x", []byte("x")))
		if err := bucket.Delete([]string{"x"}); !errors.Is(err, file.ErrIO) {
			t.Errorf("fault %d: the delete gave %v", how, err)
		}
		_, err := bucket.Get("x", 0, make([]byte, 1))
		must(t, errors.Join(err, bucket.Put("y", []byte("y"))))
	}
}

func TestServerThatDeletesOnlySingleObjects(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	server.SetFaults(s3test.Faults{Deletes: s3test.LackBatches})
	bucket := s3.New(server.Config("p"))
	var names []string
	for i := range 20 {
		names = append(names, fmt.Sprint("x", i))
		must(t, bucket.Put(names[i], []byte("x")))
	}
	must(t, bucket.Delete(append(names[1:], "none")))
	if left, _, err := bucket.List("", ""); err != nil || !slices.Equal(left, names[:1]) {
		t.Errorf("%q are left: %v", left, err)
	}
}
