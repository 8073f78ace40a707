package view

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"loris/file"
	"loris/logical"
)

// Source is what tiering needs of a [logical.Pool].
type Source interface {
	Devices() []logical.Device
	Volumes() []logical.Volume
	Condition() logical.Health
	Requests() uint64
	UsesFlash() bool
	FlashDemand() logical.FlashDemand
	ReviewSpeeds() (changed bool, err error)

	List(from file.ID, limit int) ([]file.ID, error)
	Stat(id file.ID) (file.Info, error)
	Describe(id file.ID) (logical.File, error)
	Ranges(id file.ID, span file.Span, visit func(logical.Range) bool) error
	Shares(id file.ID, span file.Span, visit func(file.Span, logical.Share)) error
	NextData(id file.ID, within file.Span) (file.Span, error)

	WriteBack() error
	SetTypes(types map[file.ID]file.Type) error
	Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error
}

// Pool is a source that backs off from damage. It is safe for concurrent use.
type Pool struct {
	Source
	now func() time.Time
	log *slog.Logger

	mu      sync.Mutex
	damaged map[file.ID]failure
	gaps    []gap
	rebuild rebuildWatch
}

// New returns the view of a pool.
func New(source Source, now func() time.Time, log *slog.Logger) *Pool {
	return &Pool{Source: source, now: now, log: log, damaged: map[file.ID]failure{}}
}

// Volumes returns the volumes that can be written to, in order. Snapshots are not among them.
func (p *Pool) Volumes() (ids []file.VolumeID) {
	for _, v := range p.Source.Volumes() {
		ids = append(ids, v.ID)
	}
	return ids
}

// FastTier describes the fastest devices of a pool.
type FastTier struct {
	Size int64
	// Tiered says that the pool also has a slower tier.
	Tiered bool
}

// FastTierOf returns the fast tier of some devices.
func FastTierOf(devices []logical.Device) FastTier {
	var tier FastTier
	for _, d := range devices {
		if d.Tier == 0 {
			tier.Size += d.Size
		} else {
			tier.Tiered = true
		}
	}
	return tier
}
