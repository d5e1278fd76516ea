using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

/// <summary>sweep, and reproduce, which is a sweep over the paper's figures.</summary>
internal static class SweepCommands
{
    private const string QuickImages = "training.images=3000";
    private static readonly Option<string[]> Vary = new("--vary")
    {
        HelpName = "KEY=A,B,C",
        Description = "A key and its values; repeat it for every combination.",
    };
    private static readonly Option<string?> Seeds = Text("--seeds", "LIST", "Such as 1-10 or 1,4,7. Default: 1-10.");
    private static readonly Option<string?> Out = Text(
        "--out",
        "DIR",
        "The sweep's folder. Runs that it already holds are not done again. Default: a new one under runs/."
    );
    private static readonly Option<string?> Shard = Text(
        "--shard",
        "I/N",
        "Do only the I-th of N parts, counted from 1; then use 'sweep merge'."
    );
    private static readonly Option<bool> Quick = Flag("--quick", "A preview: 3 seeds, on 3000 training images.");
    private static readonly Argument<string[]> Folders = new("DIR")
    {
        Description = "The shards' folders, or the one that they share.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<string?> Merged = Text(
        "--out",
        "DIR",
        "Where the whole sweep goes. Default: the first folder."
    );

    public static Command CreateSweep() =>
        CommandBuilder
            .Create(
                "sweep",
                "Train over lists of values and seeds, on all cores.",
                "irsfl sweep paper --vary simulation.snr_db=50,60,70 --vary aggregation.scheme=weights,auto --seeds 1-5 --out snr",
                Name,
                Vary,
                Seeds,
                Data,
                Rounds,
                Set,
                Out,
                Shard,
                CommandBuilder
                    .Create(
                        "merge",
                        "Put shards together, and write the tables and plots.",
                        "irsfl sweep merge part1 part2 --out snr",
                        Folders,
                        Merged
                    )
                    .Does(
                        (parsed, _) =>
                            Present(
                                Sweep.Merge(
                                    parsed.GetRequiredValue(Folders),
                                    parsed.GetValue(Merged) ?? parsed.GetRequiredValue(Folders)[0]
                                )
                            )
                    )
            )
            .Does(
                (parsed, cancellation) =>
                    Run(parsed, Load(parsed), [.. (parsed.GetValue(Vary) ?? []).Select(SweepAxis.Parse)], "1-10", cancellation)
            );

    public static Command CreateReproduce() =>
        CommandBuilder
            .Create(
                "reproduce",
                "Redraw the paper's five figures, and test each of its claims.",
                "irsfl reproduce --data mnist --quick --out figures",
                Data,
                Quick,
                Seeds,
                Rounds,
                Set,
                Out,
                Shard
            )
            .Does(
                (parsed, cancellation) =>
                    Run(
                        parsed,
                        Bench.Load("paper", parsed.GetValue(Quick) ? [QuickImages, .. Overrides(parsed)] : Overrides(parsed)),
                        null,
                        parsed.GetValue(Quick) ? "1-3" : "1-10",
                        cancellation
                    )
            );

    private static void Run(
        ParseResult parsed,
        Bench bench,
        SweepAxis[]? axes,
        string defaultSeeds,
        CancellationToken cancellation
    )
    {
        var shard = (parsed.GetValue(Shard) ?? "1/1")
            .Split('/')
            .Select(part => int.TryParse(part, out var number) ? number : 0)
            .ToArray();
        if (shard is not [>= 1 and var index, var count] || index > count || (count > 1 && parsed.GetValue(Out) is null))
        {
            throw new InvalidInputException(
                $"--shard {parsed.GetValue(Shard)}: write I/N with I from 1 to N, as in 2/8, and name the folder with --out."
            );
        }

        var folder = parsed.GetValue(Out) ?? RunFolder.NewPath(axes is null ? "reproduce" : "sweep");
        Sweep? sweep;
        using (var progress = new ProgressDisplay())
        {
            sweep = Sweep.Run(
                bench,
                DataFolder(parsed),
                axes,
                SweepPlan.ParseSeeds(parsed.GetValue(Seeds) ?? defaultSeeds),
                (index, count),
                folder,
                progress.Observer,
                cancellation
            );
        }

        if (sweep is null)
        {
            Terminal.Note($"Shard {index} of {count} is done. When all are, run: irsfl sweep merge \"{folder}\"");
            return;
        }

        Present(sweep);
    }

    private static void Present(Sweep sweep)
    {
        var isPaper = sweep.Plan.Axes is null;
        var report = isPaper ? ReproductionReport.Write(sweep) : SweepReport.Write(sweep);
        Console.WriteLine(
            Terminal.Printable(
                $"{(sweep.Plan.Simulated ? $"{SimulatedLabel.Opening(sweep.Plan.SimulatedOn)}, on" : "On")} {sweep.Plan.Data}, over {sweep.Plan.Seeds.Count} seeds, with 95 % confidence intervals:"
            )
        );
        Terminal.WriteTable(
            isPaper ? ReproductionReport.Headers : SweepReport.Headers(sweep),
            isPaper ? ReproductionReport.Rows(sweep) : SweepReport.Rows(sweep)
        );
        Console.WriteLine(Terminal.Printable($"Report: {report}"));
    }
}
