package physical

import "loris/file"

// HastyFetcher is a [Module] that can give up on a read early. A disk takes seconds over
// each bad sector, which is not worth it while another device has the data.
type HastyFetcher interface {
	// FetchOnce is [Module.Fetch] without retries: if a request fails, all its blocks
	// count as bad, and the cause is [file.ErrIO].
	FetchOnce(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error)
}
