package server

import "fmt"

// damagedSnapshots are the pool's settings, of which a repair makes one for each snapshot
// whose names are damaged. A snapshot's ID is never given out again, so none need be removed.
type damagedSnapshots map[string]string

func damagedSnapshotSetting(x subject) string {
	return fmt.Sprintf("repair.damaged-snapshot.%d", x.id())
}

func readDamagedSnapshots(pool *namedPool) (damagedSnapshots, error) {
	settings, err := pool.Settings()
	if err != nil {
		return nil, fmt.Errorf("reading the settings of pool %s: %w", pool.name, err)
	}
	return settings, nil
}

func (d damagedSnapshots) has(x subject) bool {
	return x.isSnapshot() && d[damagedSnapshotSetting(x)] != ""
}

func noteDamagedSnapshot(pool *namedPool, x subject) error {
	return pool.SetSettings(map[string]string{damagedSnapshotSetting(x): "yes"})
}

func damagedSnapshotAdvice(x subject) string {
	return fmt.Sprintf("snapshot %[1]s is damaged, and cannot be rewritten: copy out what you need, then run loris snapshot destroy %[1]s", x)
}
