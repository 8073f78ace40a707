package logical_test

import (
	"errors"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical/internal/txn"
)

func TestOnlyAnErrorAfterAChangeStopsThePool(t *testing.T) {
	r, failure := simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), errors.New("failure")
	update := func(change func(*txn.Tx) error) error {
		return r.Pool.Manager().Update(txn.Command(), func(tx *txn.Tx) error { return errors.Join(change(tx), failure) })
	}
	r.Must(r.Pool.SetSettings(map[string]string{"a": "kept"}))
	steps := r.Power.Steps()
	err := update(func(tx *txn.Tx) error { return tx.PutSetting("a", "kept") })
	if !errors.Is(err, failure) || r.Pool.Condition().Stopped != nil || r.Power.Steps() != steps {
		t.Fatalf("a refusal gave %v, and left %+v", err, r.Pool.Condition())
	}
	err = update(func(tx *txn.Tx) error { return tx.PutSetting("a", "half") })
	if !errors.Is(err, file.ErrIO) || r.Pool.Condition().Stopped == nil || r.Pool.Checkpoint() == nil {
		t.Fatalf("a failed change gave %v, and left %+v", err, r.Pool.Condition())
	}
	r.Abandon()
	r.Open()
	if settings, err := r.Pool.Settings(); err != nil || settings["a"] != "kept" {
		t.Errorf("got %v, %v", settings, err)
	}
}

func TestATxHasItsChangeCheckpointed(t *testing.T) {
	r := simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...)
	r.Must(r.Pool.Manager().Update(txn.Options{}, func(tx *txn.Tx) error { return tx.PutSetting("a", "b") }))
	r.Must(r.Pool.Checkpoint())
	r.Abandon()
	r.Open()
	if settings, err := r.Pool.Settings(); err != nil || settings["a"] != "b" {
		t.Errorf("got %v, %v", settings, err)
	}
}
