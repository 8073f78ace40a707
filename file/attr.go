package file

// Key names an attribute of a file. Keys sort bytewise. Those that begin with
// a zero byte have a meaning to the layers below naming, but for those that go on
// with 'n', which naming keeps for itself.
type Key string

const (
	// MaxKeyLen is the longest key.
	MaxKeyLen = 300
	// MaxValueLen is the longest attribute value.
	MaxValueLen = 2048
)

const (
	// PolicyKey holds a file's encoded [Policy].
	PolicyKey Key = "\x00p"
	// DevicesKey is computed by a [Stack]: the names of the devices that hold
	// the file's data, with commas between. It is never listed.
	DevicesKey Key = "\x00d"
	// TypeKey is computed by a [Stack]: the text of the file's active [Type].
	// It is never listed.
	TypeKey Key = "\x00t"
)

// Attr is one attribute of a file.
type Attr struct {
	Key   Key
	Value []byte
}
