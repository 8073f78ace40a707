package devset

import "testing"

func TestStateMachine(t *testing.T) {
	for name, c := range map[string]struct {
		events []event
		want   State
		legal  bool
	}{
		"a device fails and rejoins":            {[]event{opened, failed, opened}, Online, true},
		"a broken device returns":               {[]event{opened, corrupted, opened}, Broken, true},
		"a broken device cannot be opened":      {[]event{corrupted, failed}, Broken, true},
		"a broken device is emptied":            {[]event{corrupted, emptied}, Online, true},
		"a sound device is never emptied":       {[]event{opened, emptied}, Online, false},
		"a faulted device is never emptied":     {[]event{failed, emptied}, Faulted, false},
		"an online device is not opened again":  {[]event{opened, opened}, Online, false},
		"a faulted device is not faulted again": {[]event{opened, failed, failed}, Faulted, false},
	} {
		var d device
		var err error
		for _, e := range c.events {
			err = d.undergo(e)
		}
		if d.state != c.want || (err == nil) != c.legal || d.Broken != (c.want == Broken) {
			t.Errorf("%s: got %v, %v", name, d.state, err)
		}
	}
}
