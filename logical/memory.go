package logical

import (
	"cmp"

	"loris/logical/internal/devset"
)

// DefaultMetadataCache is what [Options.MetadataCache] is unless it is set.
const DefaultMetadataCache int64 = 96 << 20

// divideMemory gives the index its part of the memory for metadata, and the modules the rest.
// Their checksums take about twenty times as much as the index does for large files, but
// only the index grows with small ones.
func (o Options) divideMemory(config *devset.Config) {
	total := cmp.Or(o.MetadataCache, DefaultMetadataCache)
	index := min(total, DefaultMetadataCache)/3 + max(0, total-DefaultMetadataCache)/4
	config.ModulesMemory = total - index
	if o.MetadataCache != 0 {
		config.Limits.IndexMemory = index
	}
}
