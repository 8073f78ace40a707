package logical_test

import (
	"fmt"
	"testing"

	"loris/file"
	"loris/file/filetest"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func TestConformance(t *testing.T) {
	for _, raid := range []string{"none", "mirror", "stripe:3", "parity:3+1", "parity:2+2"} {
		for _, bare := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s, bare %v", raid, bare), func(t *testing.T) {
				filetest.Run(t, func(t *testing.T) filetest.Subject {
					r := simpool.New(t, simpool.Config{Bare: bare}, raid, simpool.Mixed(64, 128, 96, 128)...)
					t.Cleanup(r.Check)
					return filetest.Subject{Store: r.Store(), Volume: logical.MainVolume, Reopen: func() file.Store {
						r.Reopen()
						return r.Store()
					}}
				})
			})
		}
	}
}
