package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"loris/internal/lib/crypt"
	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

func keyAddCommand() command {
	return command{
		name: "key add", operands: "POOL",
		summary: "Give an encrypted pool one more passphrase or key file",
		details: "It asks for a present key, even if the pool is mounted, and then for the new one. A pool\n" +
			"has up to 8 keys, and any of them unlocks it. No data is rewritten.",
		example: "loris key add tank --new-key-file /etc/loris/tank.key",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			var newFile keyFile
			flags.Var(&newFile, "new-key-file", "read the new key from `FILE`, instead of asking; - is standard input")
			return func(ctx context.Context, in *invocation) error {
				pool, err := in.pool()
				if err != nil {
					return err
				}
				in.working("adding a key")
				done, err := in.client.AddKey(ctx, pool, in.sourceOf(ctx, newFile), keyCosts(in.terminal))
				if err == nil {
					report(in, done, func(t *terminal, done api.Keys) { t.linef("Added key %d to pool %s.", done.Changed, pool) })
				}
				return err
			}
		},
	}
}

func keyRemoveCommand() command {
	return command{
		name: "key remove", operands: "POOL [NUMBER]",
		summary: "Remove a passphrase or key file from an encrypted pool",
		details: "It asks for a present key, even if the pool is mounted. Without a NUMBER from loris key\n" +
			"list, it removes that key. The last key cannot be removed. The pool's own key stays, so\n" +
			"images and disks from before still open with the key that is removed.",
		example: "loris key remove tank 1 --key-file /etc/loris/tank.key",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "go on although a device is away, and keeps the key until it returns")
			return func(ctx context.Context, in *invocation) error {
				pool, err := in.pool()
				if err != nil {
					return err
				}
				request := api.RemoveKey{Force: *force}
				if len(in.operands) > 1 {
					request.Number, err = parseKeyNumber(in.operands[1])
					if err != nil {
						return err
					}
				}
				in.working("removing a key")
				done, err := in.client.RemoveKey(ctx, pool, request)
				if err == nil {
					report(in, done, printRemovedKey)
				}
				return err
			}
		},
	}
}

// parseKeyNumber does not repeat a bad word, which may be a passphrase.
func parseKeyNumber(word string) (crypt.SlotNumber, error) {
	n, err := strconv.Atoi(strings.TrimSpace(word))
	if err != nil || n < 1 || n > crypt.MaxSlots {
		return 0, misusef("NUMBER must be from 1 to %d, as loris key list shows it", crypt.MaxSlots)
	}
	return crypt.SlotNumber(n), nil
}

func printRemovedKey(t *terminal, done api.Keys) {
	t.linef("Removed key %d.", done.Changed)
	t.linef("The pool's own key has not changed, so old disks, images and copies of labels still open with the removed key.")
}

func keyListCommand() command {
	return command{
		name: "key list", operands: "POOL",
		summary: "List the keys of an encrypted pool",
		example: "loris key list tank",
		reports: true,
		define: withoutFlags(func(ctx context.Context, in *invocation) error {
			listed, err := do[api.Keys](ctx, in, api.ListKeys{})
			if err == nil {
				report(in, listed, printKeys)
			}
			return err
		}),
	}
}

func printKeys(t *terminal, listed api.Keys) {
	rows := [][]string{{"KEY", "ADDED", "ARGON2ID", "OPENED THE POOL"}}
	for _, k := range listed.Keys {
		opened := "-"
		if k.OpenedNow {
			opened = "yes"
		}
		costs := fmt.Sprintf("%d × %s", k.Passes, printable.Size(k.Memory))
		rows = append(rows, []string{strconv.Itoa(int(k.Number)), k.Added.Local().Format(time.DateTime), costs, opened})
	}
	t.table(rows)
}
