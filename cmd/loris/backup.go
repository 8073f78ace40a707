package main

import (
	"context"
	"os"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"loris/internal/lib/printable"
	"loris/internal/lib/stream"
	"loris/internal/wiring/api"
	"loris/internal/wiring/client"
	"loris/internal/wiring/keys"
)

func sendCommand() command {
	return command{
		name: "send", operands: "POOL[/VOLUME]@NAME",
		summary: "Write a snapshot, or its changes since an earlier one, to standard output",
		details: "loris receive takes the stream, from a pipe or a file, in this or any later release.\n" +
			"The stream is neither compressed nor encrypted.",
		example: "loris send tank/home@tuesday --from monday",
		define: func(flags *pflag.FlagSet) action {
			from := flags.String("from", "", "send only the changes since the snapshot `NAME`")
			resume := flags.String("resume", "", "go on from the `POSITION` that an interrupted receive has named")
			return func(ctx context.Context, in *invocation) error {
				a, err := parseSnapshot(in.operands[0])
				if err != nil {
					return err
				}
				request := api.Send{Volume: api.Address{Pool: a.Pool, Volume: a.Volume}, Snapshots: []string{a.Snapshot}}
				if flags.Changed("from") {
					base, err := parseSibling(*from, a)
					if err != nil {
						return err
					}
					request.Base = base.Snapshot
				}
				if flags.Changed("resume") {
					request.Resume, err = stream.ParsePosition(strings.TrimSpace(*resume))
					if err != nil {
						return misusef("--resume: %w: loris receive --status shows it", err)
					}
				}
				if term.IsTerminal(int(os.Stdout.Fd())) {
					return misusef("a stream is not for a terminal: send it to a file with >, or to loris receive with |")
				}
				in.working("sending")
				return in.client.Send(ctx, request, os.Stdout)
			}
		},
	}
}

func receiveCommand() command {
	return command{
		name: "receive", operands: "POOL[/VOLUME]",
		summary: "Make or update a volume from what loris send has written, on standard input",
		details: "The volume must not be mounted, though its snapshots may be. A snapshot appears whole or\n" +
			"not at all, and a transfer that was interrupted goes on where it stopped. Several\n" +
			"streams may follow each other.",
		example: "loris receive backup/home",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			force := flags.Bool("force", false, "give up the volume's changes and snapshots since the stream's base")
			abort := flags.Bool("abort", false, "read nothing, and drop an unfinished transfer")
			status := flags.Bool("status", false, "read nothing, and show the newest snapshot and any unfinished transfer")
			return func(ctx context.Context, in *invocation) error {
				a, err := in.volume()
				switch {
				case err != nil:
					return err
				case *abort && *status, *force && (*abort || *status):
					return misusef("receive takes only one of --force, --abort and --status")
				case *abort:
					in.working("dropping the transfer")
					_, err = client.Do(ctx, in.client, a.Pool, api.AbortReceive{Address: a})
					return err
				case *status:
					return showReplica(ctx, in, a)
				case in.key.file == standardInput:
					return misusef("standard input has the stream, so --key-file must name a file")
				case term.IsTerminal(int(os.Stdin.Fd())):
					return misusef("receive reads a stream from standard input: give it a file with <, or loris send with |")
				}
				in.working("receiving")
				received, err := in.client.Receive(ctx, api.Receive{Address: a, Force: *force}, os.Stdin)
				if err == nil {
					report(in, received, func(t *terminal, r api.Received) { printReceived(t, "Received", r) })
				}
				return err
			}
		},
	}
}

func showReplica(ctx context.Context, in *invocation, a api.Address) error {
	replica, err := client.Do(ctx, in.client, a.Pool, api.DescribeReplica{Address: a})
	if err == nil {
		report(in, replica, printReplica)
	}
	return err
}

func printReplica(t *terminal, r api.Replica) {
	switch n := len(r.Snapshots); {
	case !r.Exists:
		t.linef("There is no volume %s yet.", r.Name)
	case n == 0:
		t.linef("Volume %s has no snapshot.", r.Name)
	case r.Changed:
		t.linef("Volume %s has been changed since its newest snapshot, %s.", r.Name, r.Snapshots[n-1].Name)
	default:
		t.linef("Volume %s is as its newest snapshot, %s, has it.", r.Name, r.Snapshots[n-1].Name)
	}
	if r.Unfinished != nil {
		t.linef("A transfer is unfinished. Repeat its loris send with --resume %s.", r.Unfinished.Resume)
	}
}

func printReceived(t *terminal, verb string, r api.Received) {
	what := english.Plural(len(r.Snapshots), "snapshot", "") + ", up to"
	if len(r.Snapshots) == 1 {
		what = "snapshot"
	}
	t.linef("%s %s %s, in %s.", verb, what, r.Snapshots[len(r.Snapshots)-1], printable.Size(r.Bytes))
	if len(r.Dropped) > 0 {
		t.linef("The replica has dropped %s.", strings.Join(r.Dropped, ", "))
	}
}

func replicateCommand() command {
	return command{
		name: "replicate", operands: "POOL[/VOLUME] [HOST:]POOL/VOLUME",
		summary: "Bring a copy of a volume and its snapshots up to date, here or through ssh",
		details: "It takes a snapshot if the volume has changed since its last, and sends each snapshot after\n" +
			"the newest that both sides have. The replica then drops old ones by its own --keep. Run it\n" +
			"again to resume an interrupted transfer.",
		example: "loris replicate tank/home root@nas:backup/home",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			remote := &client.Remote{}
			flags.StringVar(&remote.Shell, "rsh", "ssh", "the `COMMAND` that reaches HOST, as in 'ssh -p 2222'")
			flags.StringVar(&remote.Program, "remote-loris", "loris", "the `PROGRAM` to run on HOST")
			force := flags.Bool("force", false, "give up the replica's own changes and snapshots since the newest common one")
			var targetKey keyFile
			flags.Var(&targetKey, "target-key-file", "read the key of a target on this machine from `FILE`, if it is not the source's")
			return func(ctx context.Context, in *invocation) error {
				r, err := parseReplication(in, remote)
				if err != nil {
					return err
				}
				r.Force = *force
				if targetKey != "" {
					r.TargetKeys = &keys.Chain{Source: in.sourceOf(ctx, targetKey)}
				}
				in.working("replicating")
				done, err := in.client.Replicate(ctx, r)
				if err == nil {
					report(in, done, printReplicated)
				}
				return err
			}
		},
	}
}

func parseReplication(in *invocation, remote *client.Remote) (r client.Replication, err error) {
	r.Source, err = in.volume()
	if err != nil {
		return r, err
	}
	if len(in.operands) < 2 {
		return r, misusef("replicate: the target is missing: name it as [HOST:]POOL/VOLUME")
	}
	remote.Host, r.Target, err = client.ParseTarget(in.operands[1])
	switch {
	case err != nil:
		return r, misuse(err)
	case r.Target.Snapshot != "":
		return r, misusef("%q names a snapshot: leave out @%s to name its volume", in.operands[1], r.Target.Snapshot)
	case strings.TrimSpace(remote.Shell) == "":
		return r, misusef("--rsh needs a command, such as ssh")
	case remote.Host != "":
		r.Remote = remote
	}
	return r, nil
}

func printReplicated(t *terminal, r api.Replicated) {
	if len(r.Snapshots) == 0 {
		t.linef("The replica is up to date, at snapshot %s.", r.Newest)
		return
	}
	printReceived(t, "Sent", r.Received)
}
