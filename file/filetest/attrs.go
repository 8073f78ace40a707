package filetest

import (
	"fmt"
	"strings"

	"loris/file"
)

func attributeValues(h *harness) {
	a, b := h.id(0), h.id(1)
	longest, largest := afterKeys()[:file.MaxKeyLen], strings.Repeat("v", file.MaxValueLen)
	h.step(create(a), create(b), setAttr(a, "empty", ""), setAttr(a, longest, largest), setAttr(a, "key", "a"), setAttr(b, "key", "b"),
		setAttr(a, file.PolicyKey, string(file.Policy{Importance: file.High}.Encode())))
	h.checkAcrossReopen()
	h.step(setAttr(a, "empty", largest), setAttr(a, longest, ""), removeAttr(b, "key"), removeAttr(a, file.PolicyKey))
	h.checkAttr(b, "key")
	h.checkAttr(a, file.PolicyKey)
	h.checkAttr(a, "ke")
	h.checkAttr(a, "key\x00")
}

func attributeOrder(h *harness) {
	a := h.id(1)
	keys := []file.Key{"b", "a\xff", "\xff\xff", "a", "ab", "a\x00", "B", "\x01", "\x80", "\xff", "a\x00\x00"}
	everyRange := func() {
		bounds := append([]file.Key{"", "aa", afterKeys()}, keys...)
		for _, from := range bounds {
			for _, to := range bounds {
				for _, limit := range []int{0, 1, 3, noLimit} {
					h.checkAttrs(a, from, to, limit)
				}
			}
		}
	}
	h.apply(create(h.id(0)), setAttr(h.id(0), "\xff", "before"), create(a), create(h.id(2)), setAttr(h.id(2), "\x01", "after"))
	for _, key := range keys {
		h.apply(setAttr(a, key, string(key)))
	}
	everyRange()
	h.checkAcrossReopen()
	h.apply(removeAttr(a, "\x01"), removeAttr(a, "B"), removeAttr(a, "a"), setAttr(a, "aa", "new"), setAttr(a, "b", "changed"))
	everyRange()
}

// manyAttributes uses a file as naming uses a folder.
func manyAttributes(h *harness) {
	const count = 1500
	a := h.id(0)
	key := func(n int) file.Key { return file.Key(fmt.Sprintf("name%05d", n)) }
	h.apply(create(a))
	for n := range count {
		h.apply(setAttr(a, key(n*77%count), strings.Repeat("v", n%200)))
	}
	h.checkAcrossReopen()
	for n := range count {
		if n < count/2 || n%3 == 0 {
			h.apply(removeAttr(a, key(n)))
		}
	}
	for n := 0; n < count; n += 100 {
		h.checkAttrs(a, key(n), afterKeys(), 10)
	}
	h.checkAcrossReopen()
	h.step(remove(a), create(a))
}
