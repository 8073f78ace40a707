package logical

import (
	"math/bits"

	"loris/file"
	"loris/internal/lib/meter"
	"loris/logical/internal/cell"
)

// Traffic is what the pool has asked of a device's module since it was opened. It
// leaves out the module's own records and cleaning.
type Traffic struct {
	Device                         DeviceName
	Reads, Writes, Commits, Logged meter.Reading
}

type meters struct{ reads, writes, commits, logged meter.Meter }

// Traffic does no I/O, and waits for none.
func (p *Pool) Traffic() (all []Traffic) {
	v := p.view.Load()
	for _, d := range v.Devices {
		m := &v.devices[d.Number].meters
		all = append(all, Traffic{DeviceName(d.Name), m.reads.Read(), m.writes.Read(), m.commits.Read(), m.logged.Read()})
	}
	return all
}

// filled returns the bytes of the blocks that are not nil.
func filled(blocks [][]byte) (bytes int64) {
	for _, b := range blocks {
		bytes += int64(len(b))
	}
	return bytes
}

func writtenBy(changes []file.Change) (bytes int64) {
	for i := range changes {
		bytes += file.Block(len(changes[i].Blocks)).Bytes()
	}
	return bytes
}

// logBadRead logs ever more rarely, as a dying disk can fail every read.
func (p *Pool) logBadRead(d *device, blocks int, cause error) {
	if n := d.badReads.Add(1); bits.OnesCount64(n) == 1 {
		p.log.Warn("a device returned bad blocks", "device", d.Name, "blocks", blocks, "cause", cause, "times", n)
	}
}

// logDamage names the file of a read that has met bad copies.
func (p *Pool) logDamage(id file.ID, span file.Span, sheets []*sheet) {
	var blamed cell.Devices
	for _, s := range sheets {
		blamed |= s.blamed
	}
	if blamed != 0 {
		p.log.Warn("a read met a bad copy", "device", p.view.Load().names(blamed), "offset", span.Start.Bytes(), "file", id)
	}
}
