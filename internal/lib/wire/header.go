package wire

import "loris/file"

// EncodeHeader returns what every layout stores of a file beside its attributes and
// extents:
//
//	size varint | blocks varint
func EncodeHeader(info file.Info) []byte {
	w := make(Writer, 0, 16)
	w.Int(info.Size)
	w.Block(info.Blocks)
	return w
}

// DecodeHeader is the inverse of [EncodeHeader].
func DecodeHeader(value []byte) (file.Info, error) {
	r := Read(value)
	info := file.Info{Size: r.Int(file.MaxSize), Blocks: r.Block()}
	return info, r.Done("a file's header")
}
