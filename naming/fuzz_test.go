package naming

import (
	"testing"

	"loris/file"
)

// seedAttrs adds every attribute of the sample volume to a corpus.
func seedAttrs(f *testing.F) {
	fs, store := sample(f)
	ids, err := store.List(fs.id(0), pageLen)
	equal(f, err, nil)
	for _, id := range ids {
		equal(f, fs.scan(id.Number, "", endKey, func(attr file.Attr) {
			f.Add(uint8(id.Number), string(attr.Key), attr.Value)
		}), nil)
	}
}

func FuzzInode(f *testing.F) {
	seedAttrs(f)
	f.Fuzz(func(t *testing.T, n uint8, _ string, value []byte) {
		if in, err := decodeInode(file.Number(n), value); err == nil {
			again, err := decodeInode(in.number, in.encode())
			equal(t, err, nil)
			equal(t, *again, *in)
		}
	})
}

func FuzzEntry(f *testing.F) {
	seedAttrs(f)
	f.Fuzz(func(t *testing.T, _ uint8, key string, value []byte) {
		e, err := decodeEntry(file.Attr{Key: file.Key(key), Value: value})
		if err != nil {
			return
		}
		byName, byCookie := e.encode()
		for key, value := range map[file.Key][]byte{nameKey(e.name): byName, cookieKey(e.cookie): byCookie} {
			again, err := decodeEntry(file.Attr{Key: key, Value: value})
			equal(t, err, nil)
			equal(t, again, e)
		}
	})
}

func FuzzKeys(f *testing.F) {
	seedAttrs(f)
	f.Fuzz(func(t *testing.T, _ uint8, key string, _ []byte) {
		if l, err := decodeLinkKey(file.Key(key)); err == nil {
			equal(t, string(linkKey(l)[1:]), key[1:])
		}
		if n, err := decodeOrphanKey(file.Key(key)); err == nil {
			equal(t, string(orphanKey(n)), key)
		}
	})
}

func FuzzMove(f *testing.F) {
	f.Add(string(moveKey(sampleFile)), []byte{byte(moveLacksRoom)})
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		if m, err := decodeMove(file.Attr{Key: file.Key(key), Value: value}); err == nil {
			equal(t, string(moveKey(m.number)), key)
			equalLists(t, value, byte(m.state))
		}
	})
}

func FuzzHead(f *testing.F) {
	seedAttrs(f)
	f.Fuzz(func(t *testing.T, _ uint8, _ string, value []byte) {
		if length, first, err := decodeHead(value); err == nil {
			equal(t, length <= maxLongLen && len(first) == min(length, chunkLen), true)
		}
	})
}

func FuzzACL(f *testing.F) {
	f.Add([]byte(sharedACL(0o640)), uint16(0o751))
	f.Fuzz(func(t *testing.T, value []byte, bits uint16) {
		if a, ok := parseACL(value); ok {
			changed, ok := parseACL(a.withMode(mode(bits)))
			equal(t, ok, true)
			equal(t, changed.mode(), mode(bits)&accessMask)
		}
	})
}

func FuzzOptions(f *testing.F) {
	f.Add("RO, allow_other,x-a=b")
	f.Fuzz(func(t *testing.T, text string) {
		once, _ := ParseOptions([]string{text})
		twice, _ := ParseOptions([]string{text, text})
		equal(t, twice, once)
	})
}

// FuzzDamage wants neither a panic nor a hang from a volume with one bad attribute.
func FuzzDamage(f *testing.F) {
	seedAttrs(f)
	fs, pristine := sample(f)
	f.Fuzz(func(_ *testing.T, n uint8, key string, value []byte) {
		store, id := pristine.Copy(), fs.id(file.Number(n))
		if store.Apply([]file.Change{{Kind: file.SetAttr, File: id, Key: file.Key(key), Value: value}}) == nil {
			problemsOf(store)
			_, _ = Path(store, id)
		}
	})
}
