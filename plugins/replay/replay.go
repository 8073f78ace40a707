package replay

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math/big"
	"slices"
	"strings"

	"loris/file"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
)

const leastUnit, largestUnit = 4 << 10, 1 << 30

// Options are as a user writes them. Those that are "" take their defaults.
type Options struct {
	SSD  string // a percentage of the units that the trace touches, or a size
	Unit string // a size
	// Settings are those of a pool's tiering. The policy may also be "lru".
	Settings map[string]string
}

// Result is the outcome of a replay. Times are means over the requests.
type Result struct {
	Policy   string `json:"policy"`
	Requests int64  `json:"requests"`
	Unit     int64  `json:"unit"`  // bytes
	Units    int    `json:"units"` // that the trace touches
	SSDUnits int    `json:"ssd_units"`
	// Baseline is the time with the lowest units on the SSD for good.
	Baseline      float64 `json:"baseline_ms"`
	Mean          float64 `json:"mean_ms"`
	MeanWithMoves float64 `json:"mean_with_moves_ms"`
	Moves         int64   `json:"moves"` // in both directions, or copies and folds
	HitRatio      float64 `json:"hit_ratio"`
	SSDWrites     int64   `json:"ssd_writes"` // the bytes that moves wrote to it
	// Off is the time under the policy "off", with all data on the disk. Unlike the
	// baseline, it does not change with the size of the SSD.
	Off float64 `json:"off_ms"`
	// NoSSD is the time of the daemon without an SSD. Like the policy "value", and unlike
	// Off, it counts on reading ahead and on writing in batches.
	NoSSD float64 `json:"no_ssd_ms"`
	// Unfolded is the mebibytes whose small writes still lie on the SSD at the end.
	Unfolded int `json:"unfolded"`
}

// Replay is a replay that is ready to run.
type Replay struct {
	settings settings.Settings
	unit     int64
	share    *big.Rat // of the units that the SSD holds, or nil if it has a size
	size     int64
	limits   limits
}

// New checks some options. Its errors are a [file.ErrInvalid].
func New(o Options) (*Replay, error) {
	names := append(slices.Sorted(maps.Keys(value.Policies())), "lru")
	s, err := settings.Defaults().With(o.Settings, names)
	if err != nil {
		return nil, err
	}
	r := &Replay{settings: s, limits: defaultLimits()}
	r.unit, err = file.ParseSize(cmp.Or(o.Unit, "1M"))
	if err != nil || r.unit < leastUnit || r.unit > largestUnit || r.unit%file.BlockSize != 0 {
		return nil, fmt.Errorf("%w %q for the unit: use a multiple of 4K from 4K to 1G", file.ErrInvalid, o.Unit)
	}
	ok := r.setSSD(cmp.Or(o.SSD, "10%"))
	if !ok {
		return nil, fmt.Errorf("%w %q for the SSD: use a share above 0%% and up to 100%%, or a size of at least one unit, such as 20G", file.ErrInvalid, o.SSD)
	}
	return r, nil
}

// setSSD takes a percentage or a size, and reports whether it is valid.
func (r *Replay) setSSD(text string) bool {
	digits, isShare := strings.CutSuffix(settings.Plain(text), "%")
	if !isShare || strings.Trim(digits, "0123456789.") != "" {
		size, err := file.ParseSize(text)
		r.size = size
		return err == nil && size >= r.unit
	}
	percent, ok := new(big.Rat).SetString(digits)
	if !ok {
		return false
	}
	r.share = percent.Quo(percent, big.NewRat(100, 1))
	return r.share.Sign() > 0 && r.share.Cmp(big.NewRat(1, 1)) <= 0
}

func (r *Replay) ssdUnits(units int) int {
	if r.share == nil {
		return int(min(r.size/r.unit, int64(units)))
	}
	n := new(big.Int).Mul(r.share.Num(), big.NewInt(int64(units)))
	return int(n.Quo(n, r.share.Denom()).Int64())
}

// Run replays a trace. If progress is not nil, it is told of the bytes read so far,
// which come to twice the trace's length.
func (r *Replay) Run(ctx context.Context, trace io.ReadSeeker, progress func(read int64)) (Result, error) {
	in := &watched{ctx: ctx, trace: trace, progress: progress}
	found, err := r.survey(in)
	if err != nil {
		return Result{}, cmp.Or(ctx.Err(), err)
	}
	capacity := r.ssdUnits(found.units)
	if capacity > r.limits.ssdUnits {
		return Result{}, fmt.Errorf("the SSD would hold %d units, and more than %d would take too much memory: use a larger --unit or a smaller --ssd",
			capacity, r.limits.ssdUnits)
	}
	if _, err := trace.Seek(0, io.SeekStart); err != nil {
		return Result{}, err
	}
	result, err := newMachine(r, found, capacity).run(in)
	if err != nil {
		return Result{}, cmp.Or(ctx.Err(), err)
	}
	return result, nil
}

// watched is a trace that tells of its progress, and ends with a context.
type watched struct {
	ctx      context.Context
	trace    io.Reader
	progress func(int64)
	read     int64
}

func (w *watched) Read(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := w.trace.Read(p)
	w.read += int64(n)
	if w.progress != nil {
		w.progress(w.read)
	}
	return n, err
}
