package filetest

import "loris/file"

func sizeAndBlocksAreApart(h *harness) {
	a := h.id(0)
	h.step(create(a), h.write(a, 0, 4))
	for _, size := range []int64{1, 10 * file.BlockSize, file.BlockSize + 1, 0} {
		h.step(resize(a, size))
	}
	h.checkAcrossReopen()
	h.step(resize(a, 4*file.BlockSize), punch(a, 0, file.MaxBlock))
}

func holes(h *harness) {
	a := h.id(0)
	everySpan := func() {
		for start := range file.Block(14) {
			for end := start; end <= 14; end++ {
				h.checkRuns(a, span(start, end))
				h.checkRead(a, start, end)
			}
		}
	}
	h.apply(create(a), h.write(a, 2, 5), h.write(a, 7, 8), h.write(a, 9, 13))
	everySpan()
	h.checkAcrossReopen()
	everySpan()
	h.apply(punch(a, 3, 4), punch(a, 7, 10), h.write(a, 5, 7), punch(a, 12, 99))
	everySpan()
}

func exactBlockCount(h *harness) {
	a := h.id(0)
	h.apply(create(a))
	for _, between := range []func(){h.check, h.checkAcrossReopen} {
		for _, c := range []file.Change{
			h.write(a, 10, 20), h.write(a, 10, 20), h.write(a, 5, 12), punch(a, 8, 11), punch(a, 7, 12), h.write(a, 0, 30),
			file.WriteBlocks(a, 29, file.Split(make([]byte, 3*file.BlockSize))), // written zeros are data
			punch(a, 0, file.MaxBlock),
		} {
			h.apply(c)
			between()
		}
	}
}

func farOffsets(h *harness) {
	a := h.id(0)
	h.step(create(a), h.write(a, file.MaxBlock-3, file.MaxBlock), resize(a, file.MaxSize))
	for _, at := range []file.Block{1 << 20, 1 << 31, 1 << 32, 1 << 40, file.MaxBlock / 2} {
		h.step(h.write(a, at-2, at+2))
	}
	h.checkAcrossReopen()
	h.checkRuns(a, span(1<<32+1, file.MaxBlock-1))
	h.step(punch(a, 1<<31, file.MaxBlock-1))
	h.checkAcrossReopen()
	h.step(punch(a, 1, file.MaxBlock))
}

func largeFile(h *harness) {
	const mib = 1 << 20 / file.BlockSize
	a := h.id(0)
	h.apply(create(a), h.write(a, 0, 5*mib+3))
	for at := file.Block(5*mib + 3); at < 12*mib; at += mib {
		h.apply(h.write(a, at, at+mib), resize(a, (at+mib).Bytes()))
	}
	h.checkAcrossReopen()
	h.apply(h.write(a, mib-1, 2*mib+1), punch(a, 4*mib+7, 9*mib-7))
	for at := file.Block(0); at < 13*mib; at += mib / 2 {
		h.checkRead(a, at, at+mib/2)
	}
}

func scatteredBlocks(h *harness) {
	const count = 600
	a := h.id(0)
	h.apply(create(a))
	for n := range file.Block(count) {
		at := n * 77 % count * 2
		h.apply(h.write(a, at, at+1))
	}
	h.checkAcrossReopen()
	for at := file.Block(1); at < count; at += 4 {
		h.apply(h.write(a, at, at+1))
	}
	h.apply(punch(a, count/2, count+count/2))
	h.checkRead(a, 0, 2*count)
}
