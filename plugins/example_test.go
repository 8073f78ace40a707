package plugins_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"loris/file"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
	"loris/plugins"
	"loris/plugins/mapping"
)

// forReading is a plugin for the type mapping role. It places each file by how it
// is read alone, for pools whose writes nobody waits for.
type forReading struct{}

func (forReading) Map(t file.Type) mapping.Need {
	need := mapping.ByAccess().Map(t)
	return mapping.Need{Read: max(need.Read, mapping.Sequential)}
}

// This offers a policy with a new plugin, and chooses it by name as loris tier set
// does. docs/extending.md says how to offer it in the loris program.
func ExamplePolicy() {
	dir, err := os.MkdirTemp("", "plugin")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	pool, err := logical.Create([]logical.Candidate{
		disk(dir, 1, "reader", physical.Speeds{SequentialRead: 150e6, SequentialWrite: 100e6, RandomRead: 110, RandomWrite: 400}),
		disk(dir, 2, "writer", physical.Speeds{SequentialRead: 60e6, SequentialWrite: 150e6, RandomRead: 100, RandomWrite: 15000}),
	}, file.RAID{Level: file.None, Data: 1}, logical.Options{})
	check(err)
	defer func() { check(pool.Close()) }()

	engine, err := plugins.Open(pool, plugins.Options{Manual: true, Policies: map[string]plugins.Policy{
		"reading": {Judge: plugins.ByRank, Mapper: forReading{}},
	}})
	check(err)
	defer func() { check(engine.Close()) }()

	// A file takes scattered writes. In a mount, the cache reports them.
	const size = 4 << 20
	id, err := pool.NewID(logical.MainVolume)
	check(err)
	check(pool.Apply([]file.Change{
		{Kind: file.Create, File: id}, file.WriteBlocks(id, 0, file.Split(make([]byte, size))), {Kind: file.Resize, File: id, Size: size},
	}))
	writes := file.Traffic{Requests: 100, Bytes: 100 * file.BlockSize, Seeks: 100}
	engine.Observe(file.Session{File: id, Start: time.Now(), End: time.Now(), Size: size, Write: writes})

	for _, name := range []string{"rank", "reading"} {
		check(engine.Set(map[string]string{"policy": name}))
		why, err := engine.Explain(context.Background(), id)
		check(err)
		fmt.Printf("under %s, a %s file belongs on %s\n", name, why.Type, why.Wants)
	}
	// Output:
	// under rank, a large-write-random file belongs on [writer]
	// under reading, a large-write-random file belongs on [reader]
}

// disk formats a new image as the n-th device of a pool.
func disk(dir string, n byte, name logical.DeviceName, speeds physical.Speeds) logical.Candidate {
	image := filepath.Join(dir, string(name))
	check(device.Create(image, 128<<20))
	dev, err := device.Open(image, false)
	check(err)
	label := physical.Label{Pool: physical.PoolID{1}, PoolName: "tank", Device: physical.DeviceID{n}, Layout: "extent"}
	member, err := physical.Format(dev, label, []physical.Layout{extent.Layout{}})
	check(err)
	return logical.Candidate{Member: member, Name: name, Class: physical.HDD, Speeds: speeds}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
