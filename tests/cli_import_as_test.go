package tests

import (
	"os"
	"testing"
)

func TestImportAsKeepsTwoPoolsOfOneNameApart(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	theirs := p.write("f", 5000)
	p.umount()
	must(t, os.RemoveAll(p.home))
	p.ok("create", "tank", small("b"))
	ours := p.mount().write("f", 6000)

	mentions(t, p.fails(1, "import", "a"), "--as")
	mentions(t, p.fails(1, "import", "a", "--as", "tank"), "another pool named tank")
	p.fails(2, "import", "a", "--as", "no/name")
	p.fails(2, "import", "a", "--as", "")
	p.ok("import", "a", "--as", "old")
	mentions(t, p.fails(1, "import", "a", "--as", "older"), "known here as old")
	p.ok("device", "add", "old", small("c"))
	p.ok("import", "a", "c") // finds the name by itself

	must(t, os.Mkdir(p.image("second"), 0o755))
	p.ok("mount", "old", "second", "--cache", "8M")
	p.verify("../second/f", theirs)
	p.verify("f", ours)
	p.ok("sync", "second")
	p.ok("umount", "second")
	p.umount()

	// The labels still have the pool's own name, even that of the later device.
	p.forget("c", "a")
	p.mount().verify("f", theirs)
}
