package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
)

const settingsHelp = `  raid=RAID         none, mirror[:COPIES], stripe[:WIDTH], parity:DATA+PARITY,
                    raid0, raid1, raid5 or raid6
  stripe=SIZE       how much goes to one device before the next
  tier=TIER         auto, a class or a device's name
  importance=LEVEL  low, normal or high
  compress=METHOD   none or zstd`

func policySetCommand() command {
	return command{
		name: "policy set", operands: "PATH... KEY=VALUE...",
		summary: "Set the policy of files and folders, and wait for their data to follow",
		details: "New files take their folder's policy. The keys:\n" + settingsHelp,
		example: "loris policy set /mnt/tank/photos raid=mirror:3 tier=hdd --recursive",
		define: func(flags *pflag.FlagSet) action {
			recursive := flags.BoolP("recursive", "r", false, "also all that folders hold, short of symbolic links and other mounts")
			return func(ctx context.Context, in *invocation) error {
				paths, settings, err := parsePolicy(in.operands, exists)
				if err != nil {
					return misuse(err)
				}
				in.working("applying the policy")
				return in.client.SetPolicy(ctx, paths, settings, *recursive)
			}
		},
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// parsePolicy tells paths from settings. A file's name may hold an equals sign too.
func parsePolicy(words []string, exists func(string) bool) (paths []string, settings api.Settings, err error) {
	var assignments []string
	for _, word := range words {
		key, _, assigns := strings.Cut(word, "=")
		if !assigns || !slices.Contains(file.Settings(), file.Setting(keyword(key))) && (strings.Contains(key, "/") || exists(word)) {
			paths = append(paths, word)
		} else {
			assignments = append(assignments, word)
		}
	}
	settings, err = parseKeys(assignments)
	if err != nil {
		return nil, nil, err
	}
	if len(paths) == 0 || len(settings) == 0 {
		return nil, nil, errors.New("policy set needs a PATH and a KEY=VALUE, as in: loris policy set photos raid=mirror")
	}
	return paths, settings, nil
}

// parseKeys reads words that are each a KEY=VALUE.
func parseKeys(words []string) (api.Settings, error) {
	settings := api.Settings{}
	for _, word := range words {
		key, value, assigns := strings.Cut(word, "=")
		setting := file.Setting(keyword(key))
		if !assigns {
			return nil, misusef("%q is no setting: write it as KEY=VALUE, such as raid=mirror", word)
		}
		if _, twice := settings[setting]; twice {
			return nil, misusef("%s is given twice: keep one", setting)
		}
		settings[setting] = value
	}
	_, err := settings.Over(file.Policy{})
	return settings, err
}

func policyGetCommand() command {
	return command{
		name: "policy get", operands: "PATH...",
		summary: "Show the policy of files and folders",
		details: "The column OWN lists the settings that were made on the file itself.",
		example: "loris policy get /mnt/tank/photos",
		reports: true,
		define: withoutFlags(func(_ context.Context, in *invocation) (err error) {
			var policies api.List[api.Policy]
			for _, path := range in.operands {
				if policy, failure := client.GetPolicy(path); failure != nil {
					err = errors.Join(err, failure)
				} else {
					policies = append(policies, policy)
				}
			}
			if len(policies) > 0 {
				report(in, policies, printPolicies)
			}
			return err
		}),
	}
}

func printPolicies(t *terminal, policies api.List[api.Policy]) {
	rows := [][]string{{"RAID", "STRIPE", "TIER", "IMPORTANCE", "COMPRESS", "OWN", "PATH"}}
	for _, p := range policies {
		rows = append(rows, []string{p.RAID, printable.Size(p.Stripe), p.Tier, p.Importance, p.Compress, join(p.Own), p.Path})
	}
	t.table(rows)
}
