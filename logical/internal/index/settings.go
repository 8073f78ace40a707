package index

import "loris/internal/lib/wire"

// Settings returns the pool's settings.
func (x *Index) Settings() (map[string]string, error) {
	settings := map[string]string{}
	err := x.scanKind([]byte{settingKey}, func(key *wire.Reader, value []byte) error {
		settings[string(key.Raw(key.Len()))] = string(value)
		return nil
	})
	return settings, err
}

// PutSetting stores a setting, as text.
func (x *Writer) PutSetting(name, value string) error {
	return x.PutEntry(append([]byte{settingKey}, name...), []byte(value))
}

// SetSetting is PutSetting, but removes a setting whose value is empty.
func (x *Writer) SetSetting(name, value string) error {
	if value == "" {
		return x.DeleteEntry(append([]byte{settingKey}, name...))
	}
	return x.PutSetting(name, value)
}
