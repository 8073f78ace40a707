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
	Moves         int64   `json:"moves"` // in both directions
	HitRatio      float64 `json:"hit_ratio"`
	SSDWrites     int64   `json:"ssd_writes"` // the bytes that moves wrote to it
}

// Replay is a replay that is ready to run.
type Replay struct {
	settings settings.Settings
	unit     int64
	share    *big.Rat // of the units that the SSD holds, or nil if it has a size
	size     int64
}

// New checks some options. Its errors are a [file.ErrInvalid].
func New(o Options) (*Replay, error) {
	names := append(slices.Sorted(maps.Keys(value.Policies())), "lru")
	s, err := settings.Defaults().With(o.Settings, names)
	if err != nil {
		return nil, err
	}
	r := &Replay{settings: s}
	r.unit, err = file.ParseSize(cmp.Or(o.Unit, "1M"))
	if err != nil || r.unit < leastUnit || r.unit > largestUnit || r.unit%file.BlockSize != 0 {
		return nil, fmt.Errorf("%w %q for the unit: use a multiple of 4K from 4K to 1G", file.ErrInvalid, o.Unit)
	}
	var ok bool
	if percent, is := strings.CutSuffix(settings.Plain(cmp.Or(o.SSD, "10%")), "%"); is && strings.Trim(percent, "0123456789.") == "" {
		r.share, ok = new(big.Rat).SetString(percent)
		ok = ok && r.share.Sign() > 0 && r.share.Quo(r.share, big.NewRat(100, 1)).Cmp(big.NewRat(1, 1)) <= 0
	} else {
		r.size, err = file.ParseSize(o.SSD)
		ok = err == nil && r.size >= r.unit
	}
	if !ok {
		return nil, fmt.Errorf("%w %q for the SSD: use a share above 0%% and up to 100%%, or a size of at least one unit, such as 20G", file.ErrInvalid, o.SSD)
	}
	return r, nil
}

// place is a unit of a trace.
type place struct {
	disk  file.Number // in the order of first use
	index int64
}

// survey is what the first reading of a trace finds. Policies never see it.
type survey struct {
	disks map[disk]file.Number
	units map[place]int32 // their order, by disk and address
}

func (r *Replay) survey(trace io.Reader) (survey, error) {
	s := survey{map[disk]file.Number{}, map[place]int32{}}
	var disks []disk
	err := scan(trace, func(q request) {
		n, known := s.disks[q.disk]
		if !known {
			n, disks = file.Number(len(disks)), append(disks, q.disk)
			s.disks[q.disk] = n
		}
		s.units[place{n, q.offset / r.unit}] = 0
	})
	for i, p := range slices.SortedFunc(maps.Keys(s.units), func(a, b place) int {
		return cmp.Or(disks[a.disk].compare(disks[b.disk]), cmp.Compare(a.index, b.index))
	}) {
		s.units[p] = int32(i)
	}
	return s, err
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
	if err == nil {
		_, err = trace.Seek(0, io.SeekStart)
	}
	if err != nil {
		return Result{}, cmp.Or(ctx.Err(), err)
	}
	m := newMachine(r, found)
	if err := scan(in, m.serve); err != nil {
		return Result{}, cmp.Or(ctx.Err(), err)
	}
	return m.result()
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
