package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
)

// commandCache is the size of the cache over an unmounted pool.
const commandCache = 32 << 20

// Run opens an unmounted pool, carries out one command, and closes the pool again.
func Run[R any, C api.Command[R]](ctx context.Context, lock *state.Lock, command C, watcher control.Watcher) (answer R, err error) {
	run := funcFor[C]()
	if run == nil {
		return answer, fmt.Errorf("the command %T is not in the list of handlers", command)
	}
	s, err := openBriefly(lock, command.Needs(), watcher)
	if err != nil {
		return answer, err
	}
	answer, err = run(ctx, s, command, watcher)
	return answer, errors.Join(err, s.close())
}

// funcFor returns the function that carries out the commands of type C, or nil.
func funcFor[C api.Command[R], R any]() commandFunc[C, R] {
	for _, h := range handlers() {
		if run, ok := h.(commandFunc[C, R]); ok {
			return run
		}
	}
	return nil
}

// openBriefly opens a pool for one command.
func openBriefly(lock *state.Lock, needs api.Needs, watcher control.Watcher) (*stack, error) {
	// Looking at an older state does no harm, and helps in choosing whether to keep it.
	return openStack(lock, stackOptions{needs: needs, manual: true, acceptOld: !needs.Write, cache: commandCache, log: notesLog(watcher)})
}

// notesLog returns a log that passes the layers' warnings on as notes.
func notesLog(watcher control.Watcher) *slog.Logger {
	return slog.New(slog.NewTextHandler(noteWriter{watcher}, &slog.HandlerOptions{
		Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}

type noteWriter struct{ watcher control.Watcher }

func (w noteWriter) Write(line []byte) (int, error) {
	w.watcher.Note(strings.TrimSpace(string(line)))
	return len(line), nil
}
