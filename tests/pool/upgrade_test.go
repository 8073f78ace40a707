package pool

import (
	"errors"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// format1 returns a closed pool of format 1 that has seen some work.
func format1(t *testing.T, specs ...simpool.Spec) *model {
	m := newModel(simpool.New(t, simpool.Config{Format: physical.Format1}, "mirror", specs...), 0)
	m.run(40, "mirror", "parity:2+1")
	m.Must(m.checkpoint())
	m.Close()
	return m
}

// labels counts the devices whose labels have a format.
func (m *model) labels(format physical.FormatVersion) (n int) {
	for i := range m.Disks {
		member, err := m.Member(i)
		m.Must(err)
		if member.(physical.Upgrader).FormatVersion() == format {
			n++
		}
		m.Must(member.Close())
	}
	return n
}

func TestAPoolKeepsItsFormatAndGivesItToNewDevices(t *testing.T) {
	for _, format := range []physical.FormatVersion{physical.Format1, physical.Format2} {
		m := newModel(simpool.New(t, simpool.Config{Format: format}, "mirror", simpool.Mixed(64, 64)...), 0)
		m.run(20, "mirror")
		c, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "log", Class: physical.SSD})
		m.Must(err)
		m.Must(m.Pool.Add([]logical.Candidate{c}))
		_, err = m.Pool.Scrub(t.Context(), nil)
		m.Must(err)
		m.Reopen()
		if m.Pool.Format() != format || m.labels(format) != 3 {
			t.Errorf("a pool of format %d has format %d, as do %d of its 3 labels", format, m.Pool.Format(), m.labels(format))
		}
	}
}

func TestUpgradeNeedsEveryDevice(t *testing.T) {
	m := format1(t, simpool.Mixed(64, 64, 64)...)
	m.Open(2)
	if err := m.Pool.Upgrade(); !errors.Is(err, file.ErrInvalid) || m.labels(physical.Format1) != 3 {
		t.Fatalf("got %v, and %d labels keep format 1", err, m.labels(physical.Format1))
	}
	m.run(10, "mirror")
	m.Reopen()
	m.Must(m.Pool.Upgrade())
	m.verify()
}

func TestPowerCutAtEveryStepOfAnUpgrade(t *testing.T) {
	base := format1(t, append(simpool.Mixed(64, 64, 64), simpool.Remote(64))...)
	atEveryStep(t, base, (*model).busy, func(m *model) { m.unlessCut(m.allDurable(m.Pool.Upgrade())) }, func(m *model) {
		m.Abandon()
		upgraded := m.labels(physical.Format2)
		m.Must(m.TryOpen(true))
		if m.Pool.Format() == physical.Format2 && upgraded < len(m.Disks) {
			m.T.Fatalf("a record of format 2 was written when only %d labels had it", upgraded)
		}
		m.Close()
		m.reboot()
		if resumed := m.Pool.Format() == physical.Format2; resumed != (upgraded > 0) || resumed && m.labels(physical.Format2) < len(m.Disks) {
			m.T.Fatalf("with %d labels upgraded, the pool opens with format %d", upgraded, m.Pool.Format())
		}
		m.Check()
	})
}
