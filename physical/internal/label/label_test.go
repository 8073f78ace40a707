package label

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/feature"
)

func exampleLabel() Label {
	return Label{Version: Version1, Owner: Owner{uuid.UUID{1}, uuid.UUID{2}}, Geometry: Plan(128 * mib), PoolName: "tank", Layout: "log"}
}

func exampleLabel2() Label {
	l := exampleLabel()
	l.Version, l.Generation = Version2, 5
	l.Features = l.Features.With("note", feature.Compatible, []byte("hi")).With("lock", feature.ReadOnly, []byte{})
	return l
}

func encoded(t testing.TB, l Label) []byte {
	t.Helper()
	block, err := l.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return block
}

func exampleFrame(length int) Frame {
	return Frame{Owner: exampleLabel().Owner, Serial: 3, Sequence: 9, Body: bytes.Repeat([]byte{7}, length)}
}

// resealed pads bytes to whole blocks and makes their checksum right, so that a
// fuzzer gets past it.
func resealed(b []byte) []byte {
	sealed := make([]byte, max(1, file.BlocksFor(int64(len(b)))).Bytes())
	copy(sealed, b)
	binary.LittleEndian.PutUint64(sealed[sumAt:], xxhash.Sum64(sealed[fieldsAt:]))
	return sealed
}

func word(v uint64) string { return string(binary.LittleEndian.AppendUint64(nil, v)) }

// The format is a promise, so this spells it out apart from the encoders.
func TestFormatIsAsDocumented(t *testing.T) {
	owner := word(1) + word(0) + word(2) + word(0)
	label := "LORISDEV" + word(0) + word(1) + word(0) + word(0) + owner + word(32768) + word(512) + "\x04tank\x03log"
	if !bytes.Equal(encoded(t, exampleLabel()), resealed([]byte(label))) {
		t.Error("the label's layout has changed")
	}
	frame := "LORISREC" + word(0) + word(2) + owner + word(3) + word(9) + "\x07\x07"
	if !bytes.Equal(exampleFrame(2).Encode(), resealed([]byte(frame))) {
		t.Error("the frame's layout has changed")
	}
	g := exampleLabel().Geometry
	if !slices.Equal(g.Slot(0), []file.Block{128, 32640}) || !slices.Equal(g.Slot(1), []file.Block{192, 32704}) ||
		!slices.Equal(g.Labels(), []file.Block{0, 176, 32767, 32688}) ||
		g.Log() != (file.Span{Start: 256, End: 768}) || g.Module() != (file.Span{Start: 768, End: 32512}) {
		t.Error("the regions have moved")
	}
}

func TestFormat2IsAsDocumented(t *testing.T) {
	want := make([]byte, file.BlockSize)
	device := word(2) + word(0)
	copy(want, "LORISDEV"+word(0)+word(2)+word(5)+word(0)+word(1)+word(0)+device+word(32768)+word(512)+"\x04tank\x03log")
	copy(want[1024:], "\xfe\xed\xba\xbe"+"\x00\x00\x00\x00"+"\x00\x00\x00\x02"+"\x00\x00\x02\x00")
	copy(want[1324:], "\x00\x00\x00\x01"+device)
	copy(want[1536:], "\x02"+"\x04lock\x02"+"\x04note\x01"+"\x00"+"\x02hi")
	if !bytes.Equal(encoded(t, exampleLabel2()), resealed(want)) {
		t.Error("the label's layout has changed")
	}
	if got, err := Decode(resealed(want)); err != nil || !reflect.DeepEqual(got, exampleLabel2()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestRoomForFeatures(t *testing.T) {
	l := exampleLabel2()
	l.PoolName, l.Layout = strings.Repeat("p", MaxNameLen), strings.Repeat("l", MaxNameLen)
	l.Features = l.Features.With("keys", feature.Compatible, bytes.Repeat([]byte{9}, 2500))
	if got, err := Decode(encoded(t, l)); err != nil || !reflect.DeepEqual(got, l) {
		t.Errorf("a full label came back changed: %v", err)
	}
	l.Features = l.Features.With("more", feature.Compatible, make([]byte, 100))
	if _, err := l.Encode(); !errors.Is(err, file.ErrTooLarge) {
		t.Errorf("an overfull label gave %v", err)
	}
}

func TestPlan(t *testing.T) {
	for size, log := range map[file.Block]file.Block{
		MinSize: mib, 128*mib - 1: mib, 1000*mib + 3: 15 * mib, 2048 * mib: 32 * mib, file.MaxBlock: 32 * mib,
	} {
		if g := Plan(size); g.LogSize != log || !g.valid() || g.Module().Start%mib != 0 {
			t.Errorf("%d blocks: %+v", size, g)
		}
	}
}

func TestEveryFlippedBitShows(t *testing.T) {
	label, frame := encoded(t, exampleLabel2()), exampleFrame(file.BlockSize).Encode()
	for bit := range 8 * len(frame) {
		frame[bit/8] ^= 1 << (bit % 8)
		if _, err := DecodeFrame(frame); !errors.Is(err, file.ErrCorrupt) {
			t.Fatalf("bit %d of a frame: %v", bit, err)
		}
		frame[bit/8] ^= 1 << (bit % 8)
	}
	for bit := range 8 * len(label) {
		label[bit/8] ^= 1 << (bit % 8)
		if _, err := Decode(label); !errors.Is(err, file.ErrCorrupt) && !errors.Is(err, ErrAbsent) {
			t.Fatalf("bit %d of a label: %v", bit, err)
		}
		label[bit/8] ^= 1 << (bit % 8)
	}
}

func TestWholeLabelsThatAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		at    int
		value uint64
		want  string
	}{
		"newer":          {16, 3, "version 3"},
		"version 0":      {16, 0, "damaged"},
		"incompatible":   {32, 4, "features (0x4)"},
		"tiny":           {72, 100, "damaged"},
		"negative":       {72, 1 << 63, "damaged"},
		"huge log":       {80, 1 << 20, "damaged"},
		"endless name":   {88, 1<<64 - 1, "damaged"},
		"misaligned log": {80, 300, "damaged"},
	} {
		block := encoded(t, exampleLabel())
		copy(block[c.at:], word(c.value))
		if _, err := Decode(resealed(block)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encoded(f, exampleLabel())[:128])
	f.Add(encoded(f, exampleLabel2())[:featuresAt+32])
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = Decode(data)
		l, err := Decode(resealed(data))
		if err != nil {
			return
		}
		if again, err := Decode(encoded(t, l)); err != nil || !reflect.DeepEqual(again, l) || l.Module().Empty() {
			t.Fatalf("%+v became %+v: %v", l, again, err)
		}
	})
}

func FuzzDecodeFrame(f *testing.F) {
	f.Add(exampleFrame(5).Encode()[:128])
	f.Add(exampleFrame(0).Encode())
	f.Add(exampleFrame(MaxBodyLen).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = DecodeFrame(data)
		if n := FrameLen(data); n < 0 || n > SlotLen {
			t.Fatalf("a frame of %d blocks", n)
		}
		frame, err := DecodeFrame(resealed(data))
		if err != nil {
			return
		}
		if again, err := DecodeFrame(frame.Encode()); err != nil || !reflect.DeepEqual(again, frame) {
			t.Fatalf("%+v became %+v: %v", frame, again, err)
		}
	})
}
