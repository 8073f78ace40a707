package control

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

type (
	echo    struct{ Text string }
	linger  struct{}
	unheard struct{}
)

type recorder struct {
	notes      []string
	onProgress func()
}

func (r *recorder) Note(text string)    { r.notes = append(r.notes, text) }
func (r *recorder) Progress(_, _ int64) { r.onProgress() }

// serve starts a server in a folder whose path is too long for an address.
func serve(t *testing.T) string {
	folder := filepath.Join(t.TempDir(), strings.Repeat("long", 50))
	if err := errors.Join(os.Mkdir(folder, 0o700), os.WriteFile(filepath.Join(folder, socketName), nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	if _, err := Call[string](t.Context(), folder, echo{}, nil); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("a stale socket: %v", err)
	}
	s, err := Listen(folder)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Wait)
	t.Cleanup(s.Close)
	s.Serve([]Handler{
		Handle(func(_ context.Context, e echo, w Watcher) (string, error) {
			w.Note(e.Text)
			return e.Text, map[string]error{
				"fail": errors.New("failed"), "misuse": MisuseError{errors.New("misused")}, "decline": ErrNoDaemon,
			}[e.Text]
		}),
		Handle(func(ctx context.Context, _ linger, w Watcher) (string, error) {
			w.Progress(1, 2)
			<-ctx.Done()
			return "stopped", nil
		}),
	})
	return folder
}

func TestAnswersAndNotesKeepTheirBytes(t *testing.T) {
	const text = "a\xff\x00"
	var seen recorder
	got, err := Call[string](t.Context(), serve(t), echo{text}, &seen)
	if err != nil || got != text || !slices.Equal(seen.notes, []string{text}) {
		t.Errorf("got %q, %v, with the notes %q", got, err, seen.notes)
	}
}

func TestErrorsKeepTheirKinds(t *testing.T) {
	folder := serve(t)
	for text, holds := range map[string]func(error) bool{
		"fail":    func(err error) bool { return err.Error() == "failed" && !errors.As(err, new(MisuseError)) },
		"misuse":  func(err error) bool { return err.Error() == "misused" && errors.As(err, new(MisuseError)) },
		"decline": func(err error) bool { return errors.Is(err, ErrNoDaemon) },
	} {
		if _, err := Call[string](t.Context(), folder, echo{text}, &recorder{}); err == nil || !holds(err) {
			t.Errorf("%s: %v", text, err)
		}
	}
	if _, err := Call[string](t.Context(), folder, unheard{}, nil); err == nil || !strings.Contains(err.Error(), "another version") {
		t.Errorf("an unknown request: %v", err)
	}
}

func TestCancellingWaitsForTheAnswer(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if got, err := Call[string](ctx, serve(t), linger{}, &recorder{onProgress: cancel}); err != nil || got != "stopped" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestSilenceMeansMoreOnceTheWorkHasBegun(t *testing.T) {
	if err := Follow(strings.NewReader(""), nil); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("before: %v", err)
	}
	var sent strings.Builder
	reporter := NewReporter(&sent)
	begun := sent.String()
	reporter.Finish(nil)
	if err := Follow(strings.NewReader(begun), nil); !errors.Is(err, ErrCutOff) {
		t.Errorf("after: %v", err)
	}
}
