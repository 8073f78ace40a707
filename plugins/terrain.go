package plugins

import (
	"loris/file"
	"loris/logical"
)

// terrain is a pool as planning sees it.
type terrain struct{ *logical.Pool }

func (t terrain) Volumes() (ids []file.VolumeID) {
	for _, v := range t.Pool.Volumes() {
		ids = append(ids, v.ID)
	}
	return ids
}

// volumes returns those that can be written to, in order.
func (e *Engine) volumes() []file.VolumeID { return terrain{e.pool}.Volumes() }
