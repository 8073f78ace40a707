package index

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
)

// A property is a setting that belongs to a volume or a snapshot, and goes with it. Its
// name is "volume.ID.NAME". Release 1 leaves such settings alone, and never gives an ID out
// again, so they need no feature flag.
func keyOfProperty(id file.VolumeID, name string) []byte {
	return fmt.Appendf([]byte{settingKey}, "volume.%d.%s", id, name)
}

// Properties returns those of a volume or a snapshot.
func (x *Index) Properties(id file.VolumeID) (map[string]string, error) {
	properties, prefix := map[string]string{}, keyOfProperty(id, "")
	err := x.scanRaw(prefix, tree.After(prefix), func(key, value []byte) error {
		properties[string(key[len(prefix):])] = string(value)
		return nil
	})
	return properties, err
}

// CanTakeProperties returns the damage that giving properties to a new snapshot may meet.
func (x *Index) CanTakeProperties() error {
	id, err := x.NextVolume()
	if err == nil {
		_, err = x.Properties(id)
	}
	return err
}

// PutProperty stores a property, or deletes it if the value is empty.
func (x *Writer) PutProperty(id file.VolumeID, name, value string) error {
	if value == "" {
		return x.DeleteEntry(keyOfProperty(id, name))
	}
	return x.PutEntry(keyOfProperty(id, name), []byte(value))
}

// deleteProperties leaves those that lie in a lost page, where they do no harm.
func (x *Writer) deleteProperties(id file.VolumeID) error {
	prefix := keyOfProperty(id, "")
	return derived(x.scanRaw(prefix, tree.After(prefix), func(key, _ []byte) error { return x.DeleteEntry(key) }))
}
