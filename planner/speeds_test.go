package planner_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/device"
	"loris/planner"
	"loris/planner/internal/relation"
)

// workload is a mix of requests, one at a time, within a part of a device.
type workload struct {
	blocks       file.Block // of each request
	random, read float64
	reach        file.Block
}

const deviceBlocks = 1 << 30 / file.BlockSize

func randomWorkload(rng *rand.Rand) workload {
	return workload{
		blocks: file.Block(math.Exp2(8 * rng.Float64())), random: min(1, max(0, 1.2*rng.Float64()-0.1)), read: rng.Float64(),
		reach: deviceBlocks >> rng.IntN(6),
	}
}

// hollow is a device that keeps nothing, since only its emulated time matters.
type hollow struct{ physical.Device }

func (hollow) Read(file.Block, [][]byte) error  { return nil }
func (hollow) Write(file.Block, [][]byte) error { return nil }

// run times a workload on an emulated device. Inside synctest, the clock is simulated.
func (w workload) run(class physical.Class, seed uint64) planner.Run {
	const requests = 200
	dev := device.Emulate(hollow{simdev.NewPower(1).Disk(deviceBlocks).Open()}, class)
	rng, blocks := rand.New(rand.NewPCG(seed, 0)), make([][]byte, w.blocks)
	run, start := planner.Run{Device: class.String()}, time.Now()
	for at, n := file.Block(0), 0; n < requests; at, n = at+w.blocks, n+1 {
		traffic, request := &run.Use.Write, dev.Write
		if rng.Float64() < w.read {
			traffic, request = &run.Use.Read, dev.Read
		}
		if rng.Float64() < w.random || at+w.blocks > w.reach {
			at = file.Block(rng.IntN(int(w.reach - w.blocks)))
			traffic.Seeks++
		}
		traffic.Requests++
		traffic.Bytes += float64(w.blocks.Bytes())
		_ = request(at, blocks) // a hollow device cannot fail
	}
	run.Latency = time.Since(start).Seconds() / requests
	return run
}

func probe(class physical.Class) planner.Device {
	pace := func(w workload) float64 { return 1 / w.run(class, 0).Latency }
	return planner.Device{Name: class.String(), Speeds: planner.Speeds{
		SequentialRead: pace(workload{256, 0, 1, deviceBlocks}) * (1 << 20), SequentialWrite: pace(workload{256, 0, 0, deviceBlocks}) * (1 << 20),
		RandomRead: pace(workload{1, 1, 1, deviceBlocks}), RandomWrite: pace(workload{1, 1, 0, deviceBlocks}),
	}}
}

// measure runs some workloads on two devices.
func measure(seed uint64, count int, from, to physical.Class) (moves []planner.Move) {
	rng := rand.New(rand.NewPCG(seed, 1))
	for range count {
		w, requests := randomWorkload(rng), rng.Uint64()
		moves = append(moves, planner.Move{Before: w.run(from, requests), To: to.String(), After: w.run(to, requests).Latency})
	}
	return moves
}

func eachWay(t *testing.T, test func(t *testing.T, from, to physical.Class)) {
	for _, pair := range [][2]physical.Class{{physical.HDD, physical.SSD}, {physical.SSD, physical.HDD}} {
		t.Run(fmt.Sprint(pair[0], " to ", pair[1]), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, pair[0], pair[1]) })
		})
	}
}

// meanError returns that of some predictions of requests a second, in percent.
func meanError(unseen []planner.Move, predict func(planner.Run) float64) (percent float64) {
	for _, m := range unseen {
		percent += 100 * math.Abs(predict(m.Before)*m.After-1) / float64(len(unseen))
	}
	return percent
}

// learnFrom returns what predicts from a table of some runs.
func learnFrom(t *testing.T, moves []planner.Move) func(planner.Run) float64 {
	csv := "size,random,read,first,second\n"
	for _, m := range moves {
		size, random, read := m.Before.Use.Shape()
		csv += fmt.Sprintf("%g,%g,%g,%g,%g\n", size, random, read, 1/m.Before.Latency, 1/m.After)
	}
	learnt := must(relation.Learn(t.Context(), strings.NewReader(csv), "first", "second"))
	return func(r planner.Run) float64 {
		size, random, read := r.Use.Shape()
		return must(learnt.At(strings.Fields(fmt.Sprintf("size=%g random=%g read=%g first=%g", size, random, read, 1/r.Latency))))
	}
}

func TestATableOfRunsPredictsUnseenWorkloads(t *testing.T) {
	const tables = 3
	eachWay(t, func(t *testing.T, from, to physical.Class) {
		unseen, miss := measure(2, 200, from, to), 0.0
		for seed := range uint64(tables) {
			miss += meanError(unseen, learnFrom(t, measure(10+seed, 400, from, to))) / tables
		}
		if t.Logf("the mean error is %.1f%%", miss); miss > 17 {
			t.Fail()
		}
	})
}

func TestProbesAndMovesPredictUnseenWorkloads(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to physical.Class) {
		devices, unseen := []planner.Device{probe(from), probe(to)}, measure(2, 60, from, to)
		miss := func(moves []planner.Move) float64 {
			return meanError(unseen, func(r planner.Run) float64 {
				return must(planner.PredictSpeeds(t.Context(), devices, moves, r))[0].IOPS
			})
		}
		// Half of the moves went the other way.
		alone, taught := miss(nil), miss(append(measure(3, 40, from, to), measure(4, 40, to, from)...))
		if t.Logf("the mean error is %.1f%% from probes, and %.1f%% after 80 moves", alone, taught); taught > 17 || taught >= alone {
			t.Fail()
		}
	})
}

func TestSpeedsNeedUseAndSurviveBadSamples(t *testing.T) {
	devices := []planner.Device{disk("a"), flash("b"), {Name: "unprobed"}}
	if speeds := must(planner.PredictSpeeds(t.Context(), devices, nil, planner.Run{Device: "a"})); speeds != nil {
		t.Errorf("an unused file has the speeds %+v", speeds)
	}
	run := planner.Run{Device: "a", Use: planner.Use{Read: planner.Traffic{Requests: 10, Bytes: 40960, Seeks: 10}}}
	bad := []planner.Move{{Before: run, To: "b"}, {Before: run, To: "b", After: 1}, {Before: planner.Run{Device: "a", Latency: 1}, To: "b", After: 1}}
	speeds := must(planner.PredictSpeeds(t.Context(), devices, bad, run))
	if len(speeds) != 2 || speeds[0].Moves != 0 || !(speeds[1].IOPS > 0) {
		t.Fatalf("got %+v", speeds)
	}
	near(t, "the speed on flash", speeds[0].IOPS, devices[1].Speeds.RandomRead, 1e-9)
}
