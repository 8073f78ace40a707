package server

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"syscall"

	"loris/file"
	"loris/internal/wiring/state"
)

// The log of an encrypted pool lies outside the pool, so it must name no file, volume or snapshot.
// It keeps only what is known to be harmless, so that a new event cannot leak by oversight. Only a
// message is trusted, so that must be a constant.

// withheld stands for text that may hold a name.
const withheld = "withheld"

// discreetly returns a log that is fit for a pool.
func discreetly(folder state.Folder, log *slog.Logger) *slog.Logger {
	if !isEncrypted(folder) {
		return log
	}
	return slog.New(discreetHandler{log.Handler()})
}

// Discreet returns an error as the log of a pool may show it.
func Discreet(folder state.Folder, err error) error {
	if err == nil || !isEncrypted(folder) {
		return err
	}
	return errors.New("the daemon has failed: " + kindsOf(err))
}

func isEncrypted(folder state.Folder) bool {
	record, err := folder.Load()
	return err == nil && record.Encrypted
}

type discreetHandler struct{ slog.Handler }

func (h discreetHandler) Handle(ctx context.Context, r slog.Record) error {
	attrs := slices.Collect(r.Attrs)
	has := func(key string) bool {
		return slices.ContainsFunc(attrs, func(a slog.Attr) bool { return a.Key == key })
	}
	// What is said of a device or the state folder comes from below the names.
	if (has("device") || has("folder")) && !has("file") && !has("name") {
		return h.Handler.Handle(ctx, r)
	}
	discreet := slog.NewRecord(r.Time, r.Level, r.Message, r.PC)
	discreet.AddAttrs(withhold(attrs)...)
	return h.Handler.Handle(ctx, discreet)
}

func (h discreetHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return discreetHandler{h.Handler.WithAttrs(withhold(slices.Clone(attrs)))}
}

func (h discreetHandler) WithGroup(name string) slog.Handler {
	return discreetHandler{h.Handler.WithGroup(name)}
}

// withhold replaces the values that may hold a name.
func withhold(attrs []slog.Attr) []slog.Attr {
	for i, a := range attrs {
		if err, ok := a.Value.Any().(error); ok {
			attrs[i].Value = slog.StringValue(kindsOf(err))
		} else if !harmless(a) {
			attrs[i].Value = slog.StringValue(withheld)
		}
	}
	return attrs
}

func harmless(a slog.Attr) bool {
	if _, isID := a.Value.Any().(file.ID); isID {
		return true
	}
	switch a.Value.Kind() {
	case slog.KindBool, slog.KindDuration, slog.KindFloat64, slog.KindInt64, slog.KindTime, slog.KindUint64:
		return true
	default:
		return slices.Contains([]string{
			"pool", "device", "id", "job", "number", "format", "url", "opcode", "stack", "blocks", "checked", "repaired", "why",
		}, a.Key)
	}
}

// kindsOf returns the kinds of an error, without its text.
func kindsOf(err error) string {
	var kinds []string
	for _, kind := range []error{
		file.ErrIO, file.ErrCorrupt, file.ErrNoSpace, file.ErrNotFound, file.ErrReadOnly, file.ErrInvalid, file.ErrTooLarge, context.Canceled,
	} {
		if errors.Is(err, kind) {
			kinds = append(kinds, kind.Error())
		}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		kinds = append(kinds, errno.Error())
	}
	return strings.Join(append(kinds, "details "+withheld), "; ")
}
