package main

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// command is one of the program's commands.
type command struct {
	name string // one word or two
	// operands also give their number: a word in brackets may be left out, and
	// one that ends in dots may be repeated.
	operands string
	summary  string
	details  string
	example  string
	reports  bool // it takes --json
	unlocks  bool // it takes --key-file, although no operand is a POOL
	// define declares the flags, and returns what to run once they are read.
	define func(*pflag.FlagSet) action
}

type action func(context.Context, *invocation) error

// invocation is what a command runs with.
type invocation struct {
	*terminal
	client   client.Client
	args     []string // as they were typed
	operands []string
	json     bool
	key      keyOptions
}

func commands() []command {
	return []command{
		createCommand(), importCommand(), listCommand(), destroyCommand(),
		mountCommand(), umountCommand(), syncCommand(),
		statusCommand(), setCommand(), checkCommand(), scrubCommand(), repairCommand(), upgradeCommand(),
		jobsCommand(), jobsPauseCommand(), jobsResumeCommand(), jobsCancelCommand(),
		keyAddCommand(), keyRemoveCommand(), keyListCommand(),
		deviceAddCommand(), deviceRemoveCommand(), deviceReplaceCommand(), deviceGrowCommand(), deviceOfflineCommand(), deviceOnlineCommand(), deviceSetCommand(),
		volumeCreateCommand(), volumeSetCommand(), volumeCloneCommand(), volumeRenameCommand(), volumeDestroyCommand(), volumeListCommand(),
		snapshotCreateCommand(), snapshotDestroyCommand(), snapshotRollbackCommand(), snapshotListCommand(), snapshotDiffCommand(), cloneCommand(),
		absorbCommand(),
		sendCommand(), receiveCommand(), replicateCommand(),
		policySetCommand(), policyGetCommand(), explainCommand(), migrateCommand(),
		tierRunCommand(), tierSetCommand(), tierReplayCommand(), traceCommand(), topCommand(), reportCommand(),
		planCommand(), predictCommand(),
		versionCommand(),
	}
}

// withoutFlags is [command.define] for a command that has none of its own.
func withoutFlags(run action) func(*pflag.FlagSet) action {
	return func(*pflag.FlagSet) action { return run }
}

func newFlagSet() *pflag.FlagSet {
	flags := pflag.NewFlagSet("loris", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(keyword(name))
	})
	flags.SortFlags = false
	return flags
}

func keyword(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

func (c command) flags(in *invocation) (*pflag.FlagSet, action) {
	flags := newFlagSet()
	run := c.define(flags)
	if c.takesKey() {
		flags.Var(&in.key.file, "key-file", "read an encrypted pool's key from `FILE`, instead of $"+keys.FileVariable+" or a prompt; - is standard input")
	}
	if c.reports {
		flags.BoolVar(&in.json, "json", false, "print JSON")
	}
	flags.BoolP("help", "h", false, "show this help")
	return flags, run
}

// words returns the arguments that are neither flags nor their values, and
// whether help is wanted. The command is not known yet, so any one's flags count.
func words(args []string) (words []string, help bool) {
	all := newFlagSet()
	for _, c := range commands() {
		flags, _ := c.flags(&invocation{})
		all.AddFlagSet(flags)
	}
	if all.Parse(args) != nil {
		// The command will name the flag that it does not know.
		return slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return strings.HasPrefix(arg, "-") }), false
	}
	return all.Args(), all.Changed("help")
}

// find returns the command with the longest name that some words begin with.
func find(words []string) (found command, ok bool) {
	for _, c := range commands() {
		name := strings.Fields(c.name)
		matches := len(words) >= len(name) && slices.EqualFunc(name, words[:len(name)], func(a, b string) bool { return a == keyword(b) })
		if matches && len(c.name) > len(found.name) {
			found, ok = c, true
		}
	}
	return found, ok
}

func dispatch(ctx context.Context, term *terminal, args []string) error {
	words, help := words(args)
	if len(words) > 0 && keyword(words[0]) == "help" {
		words, help = words[1:], true
	}
	c, ok := find(words)
	switch {
	case !ok:
		return offerCommands(term, words, help)
	case help:
		c.printHelp(term)
		return nil
	}
	in := &invocation{terminal: term, args: args}
	flags, run := c.flags(in)
	err := flags.Parse(args)
	if err == nil {
		in.operands = flags.Args()[min(flags.NArg(), len(strings.Fields(c.name))):]
		err = c.checkCount(in.operands)
	}
	if err != nil {
		return misusef("%s: %w\nUsage: %s\nRun loris %s --help for more.", c.name, err, c.usage(), c.name)
	}
	home, err := state.FindHome()
	if err != nil {
		return err
	}
	in.client = client.Client{Home: home, Watcher: term, Keys: &keys.Chain{Source: in.keySource(ctx)}}
	defer startProfiles(term, c.name)()
	return run(ctx, in)
}

func (c command) checkCount(given []string) error {
	wanted := strings.Fields(c.operands)
	if len(given) < len(wanted) && !strings.HasPrefix(wanted[len(given)], "[") {
		name, _, _ := strings.Cut(strings.TrimSuffix(wanted[len(given)], "..."), "[")
		return errors.New(name + " is missing")
	}
	if len(given) > len(wanted) && !strings.Contains(c.operands, "...") {
		return errors.New("there is no place for the argument " + given[len(wanted)])
	}
	return nil
}

// pool reads the first operand as a pool's name.
func (in *invocation) pool() (state.Name, error) {
	name, err := state.ParseName(in.operands[0])
	return name, misuse(err)
}

func parseDevices(words []string) (devices []spec.Device, err error) {
	for _, word := range words {
		d, err := spec.Parse(word)
		if err != nil {
			return nil, misuse(err)
		}
		devices = append(devices, d.WithEnvironment())
	}
	return devices, nil
}

// do gives a command to the pool that the first operand names.
func do[R any, C api.Command[R]](ctx context.Context, in *invocation, command C) (answer R, err error) {
	pool, err := in.pool()
	if err != nil {
		return answer, err
	}
	return client.Do[R](ctx, in.client, pool, command)
}

// report prints an answer as JSON if that was asked for, and otherwise with print.
func report[R any](in *invocation, answer R, print func(*terminal, R)) {
	if in.json {
		printJSON(in.terminal, answer)
	} else {
		print(in.terminal, answer)
	}
}
