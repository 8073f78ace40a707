package memstore_test

import (
	"testing"

	"loris/file"
	"loris/file/filetest"
	"loris/internal/testrig/memstore"
)

func TestConformance(t *testing.T) {
	filetest.Run(t, func(*testing.T) filetest.Subject {
		store := memstore.New()
		return filetest.Subject{Store: store, Volume: 1, Reopen: func() file.Store {
			store = store.Copy()
			return store
		}}
	})
}
