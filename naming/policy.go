package naming

import (
	"errors"
	"slices"
	"strings"

	"loris/file"
)

// settingPrefix begins the xattrs that stand for a file's policy.
const settingPrefix = "user.loris."

func settingOf(xattr string) (file.Setting, bool) {
	name, ok := strings.CutPrefix(xattr, settingPrefix)
	return file.Setting(name), ok
}

// computedKey returns the attribute behind a read-only name.
func computedKey(s file.Setting) (file.Key, bool) {
	switch s {
	case "devices":
		return file.DevicesKey, true
	case "type":
		return file.TypeKey, true
	}
	return "", false
}

// setting returns a value as it was set on a file, or else as it acts.
func (fs *filesystem) setting(n file.Number, s file.Setting) ([]byte, error) {
	if key, ok := computedKey(s); ok {
		return fs.stack.GetAttr(fs.id(n), key)
	}
	if !slices.Contains(file.Settings(), s) {
		return nil, file.ErrNoAttr
	}
	policy, err := file.PolicyOf(fs.stack, fs.id(n))
	if err != nil || policy.Owns(s) {
		return []byte(policy.Get(s)), err
	}
	acting, err := fs.stack.Resolve(fs.id(n).Volume, policy)
	if errors.Is(err, file.ErrInvalid) {
		// The pool has lost the means to meet the policy, which still stands.
		if text := policy.Get(s); text != "" {
			return []byte(text), nil
		}
		acting, err = fs.stack.Resolve(fs.id(n).Volume, file.Policy{})
	}
	return []byte(acting.Get(s)), err
}

// ownSettings visits the xattr names of the settings made on a file itself.
func (t tree) ownSettings(n file.Number, visit func(xattr string)) error {
	policy, err := file.PolicyOf(t.store, t.id(n))
	for _, s := range file.Settings() {
		if policy.Owns(s) {
			visit(settingPrefix + string(s))
		}
	}
	return err
}

// policyToChange returns the policy of a file that is to get or lose a setting.
func (t tree) policyToChange(in *inode, s file.Setting) (file.Policy, error) {
	if _, ok := computedKey(s); ok {
		return file.Policy{}, errNotPermitted
	}
	return file.PolicyOf(t.store, t.id(in.number))
}

func (fs *filesystem) setSetting(t *tx, in *inode, s file.Setting, text string, flags uint32) error {
	old, err := t.policyToChange(in, s)
	if err != nil {
		return err
	}
	policy, err := old.With(s, text)
	if err != nil {
		return err
	}
	if err := checkSetFlags(flags, old.Owns(s)); err != nil {
		return err
	}
	// The other settings stand even if the pool has lost the means to meet them.
	alone, _ := file.Policy{}.With(s, text)
	if _, err := fs.stack.Resolve(fs.volume, alone); err != nil {
		return err
	}
	t.op.SetAttr(t.id(in.number), file.PolicyKey, policy.Encode())
	return nil
}

func (fs *filesystem) removeSetting(t *tx, in *inode, s file.Setting) error {
	policy, err := t.policyToChange(in, s)
	if err != nil {
		return err
	}
	if !policy.Owns(s) {
		return file.ErrNoAttr
	}
	var folder file.Policy
	if parent := in.parent(); parent != in.number {
		folder, err = file.PolicyOf(t.store, t.id(parent))
		if err != nil {
			return err
		}
	}
	t.op.SetAttr(t.id(in.number), file.PolicyKey, policy.Without(s, folder).Encode())
	return nil
}

// inheritPolicy passes a folder's policy to a new file that can hold data or
// other files.
func (t *tx) inheritPolicy(folder, in *inode) error {
	if !in.isRegular() && !in.isFolder() {
		return nil
	}
	policy, err := file.PolicyOf(t.store, t.id(folder.number))
	policy = policy.Inherited()
	if policy != (file.Policy{}) {
		t.op.SetAttr(t.id(in.number), file.PolicyKey, policy.Encode())
	}
	return err
}
